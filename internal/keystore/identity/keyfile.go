package identity

import (
	"fmt"
	"os"
	"strings"
	"unicode"
)

// onPurpose, on the line above a passphrase, says that it is meant as one. It is a
// comment so that every release reads the same keys from the file.
const onPurpose = "# passphrase on purpose"

// ReadKeyFile reads one key or passphrase a line, skipping blank lines and those
// that start with #. The first key is used to send, and all are accepted.
//
// A line that is probably a mistake still gives its key, with a Warning. A mesh whose
// nodes share the file sends under its first line, so skipping that would split it.
func ReadKeyFile(path, mesh string) ([]Key, error) {
	text, err := ReadPrivate(path, "key file")
	if err != nil {
		return nil, err
	}
	entries, err := parseKeyFile(path, text)
	var keys []Key
	for _, e := range entries {
		keys = append(keys, e.stretch(mesh))
	}
	return keys, err
}

// ReadKeyVariable reads the one key or passphrase in an environment variable.
func ReadKeyVariable(name, mesh string) ([]Key, error) {
	text := os.Getenv(name)
	e, err := parseEntry(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	like := resembles(e.passphrase)
	if like == "" && strings.ContainsAny(trim(text), "\r\n") {
		like = "several lines of a file"
	}
	if e.key.Source = name; e.key.stretched && like != "" {
		e.key.Warning = fmt.Sprintf("%s is read as a passphrase, but looks like %s: set it to a key from 'shard keygen', "+
			"or if it is meant, move it to a key file below the line '%s'", name, like, onPurpose)
	}
	return []Key{e.stretch(mesh)}, nil
}

// keyLine is a line of a key file that is neither blank nor a comment.
type keyLine struct {
	source, text string
	meant        bool
}

func keyLines(path, text string) (lines []keyLine) {
	meant := false
	for i, line := range strings.Split(text, "\n") {
		switch line = strings.TrimSpace(line); {
		case line == "":
		case line[0] == '#':
			meant = squeeze(line) == squeeze(onPurpose)
		default:
			lines, meant = append(lines, keyLine{fmt.Sprintf("%s:%d", path, i+1), line, meant}), false
		}
	}
	return lines
}

func parseKeyFile(path, text string) ([]entry, error) {
	lines, holdsKey := keyLines(path, text), namesKeyFamily(text)
	if len(lines) == 0 {
		return nil, fmt.Errorf("%s holds no key: write one with 'shard keygen > %s'", path, path)
	}
	var entries []entry
	for i, line := range lines {
		e, err := parseEntry(line.text)
		switch like := resembles(lines[0].text); {
		case err == nil && i < MaxKeys:
		case !holdsKey && !lines[0].meant && like != "":
			return nil, fmt.Errorf("%s is not a key file, and looks like %s: check the path, or make a key with 'shard keygen'", path, like)
		case i == MaxKeys:
			return nil, fmt.Errorf("%s holds more than %d keys: remove those that no node uses any more, and start each note with #", path, MaxKeys)
		case holdsKey && !line.meant && !namesKeyFamily(line.text) && !strings.ContainsFunc(line.text, unicode.IsControl):
			return nil, fmt.Errorf("%s: this is neither a key nor a passphrase: remove the line, or start it with #", line.source)
		default:
			return nil, fmt.Errorf("%s: %w", line.source, err)
		}
		if e.key.Source = line.source; e.key.stretched && !line.meant {
			e.key.Warning = warnOf(e, holdsKey, len(lines) > 1)
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// warnOf returns the warning for a passphrase in a file, or "".
func warnOf(e entry, besideKey, besideLines bool) string {
	var why string
	switch like := resembles(e.passphrase); {
	case like != "":
		why = "looks like " + like
	case besideKey:
		why = "stands beside a generated key, and may be a title or a note"
	case besideLines:
		why = "stands beside other lines, and may be a title or a note"
	default:
		return ""
	}
	return fmt.Sprintf("%s is read as a passphrase that admits whoever knows it, but %s: change to a file of keys from 'shard keygen' alone, "+
		"on every node, or if it is meant, write '%s' on the line above", e.key.Source, why, onPurpose)
}

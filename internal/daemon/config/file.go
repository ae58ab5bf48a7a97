package config

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/text/textfile"
)

const maxFileBytes = 64 << 10

// Trait changes how the file treats a flag. Every flag of the set can be given in
// the file, whoever added it, and most need no trait.
type Trait string

// The traits of a flag.
const (
	// IsPath has a relative path in the file start from the file's directory.
	IsPath Trait = "config-path"
	// ChoosesTrust flags are one choice: any of them on the command line sets
	// all of them aside in the file.
	ChoosesTrust Trait = "config-trust"
	// NotInFile flags belong to the command line alone.
	NotInFile Trait = "config-never"
)

// Mark gives flags a trait.
func Mark(flags *pflag.FlagSet, trait Trait, names ...string) {
	for _, name := range names {
		if err := flags.SetAnnotation(name, string(trait), nil); err != nil {
			panic(err)
		}
	}
}

func has(flag *pflag.Flag, trait Trait) bool {
	_, ok := flag.Annotations[string(trait)]
	return ok
}

func inFile(flag *pflag.Flag) bool {
	return flag != nil && !has(flag, NotInFile) && flag.Name != "help"
}

// applyFile sets every flag that the file names and the command line did not.
func applyFile(flags *pflag.FlagSet, path string) error {
	text, err := textfile.Read(path, maxFileBytes)
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot read the config file (%w): check the path given to --config", err)
	}
	if err != nil {
		return err
	}
	return applyText(flags, path, text)
}

func applyText(flags *pflag.FlagSet, path, text string) error {
	var values map[string]any
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		return explainSyntax(path, text, err)
	}
	trustChosen := false
	flags.VisitAll(func(flag *pflag.Flag) { trustChosen = trustChosen || flag.Changed && has(flag, ChoosesTrust) })

	// The values come from the decoder, but only the parser knows their lines.
	var parser unstable.Parser
	parser.Reset([]byte(text))
	for parser.NextExpression() {
		expression := parser.Expression()
		parts := expression.Key()
		parts.Next()
		key, line := string(parts.Node().Data), parser.Shape(parts.Node().Raw).Start.Line

		var err error
		switch flag := flags.Lookup(key); {
		case expression.Kind != unstable.KeyValue || !parts.IsLast():
			err = fmt.Errorf("the file has no sections: remove %q and keep the options", key)
		case flag != nil && !inFile(flag):
			err = fmt.Errorf("%s belongs on the command line: remove it from the file", key)
		case flag == nil:
			err = fmt.Errorf("unknown key %q: did you mean %q?", key, nearest(flags, key))
		case !flag.Changed && (!trustChosen || !has(flag, ChoosesTrust)):
			err = set(flag, values[key], filepath.Dir(path))
			flag.Changed = true
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", path, line, err)
		}
	}
	return parser.Error()
}

func explainSyntax(path, text string, err error) error {
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		number, _ := at.Position()
		path = fmt.Sprintf("%s:%d", path, number)
		// Web pages and word processors put these in, and they look like the real thing.
		if lines := strings.Split(text, "\n"); number <= len(lines) && strings.ContainsAny(lines[number-1], "\u00a0“”„‘’") {
			return fmt.Errorf(`%s: the line has a no-break space or curly quotes: type it again, with plain spaces and "`, path)
		}
	}
	return fmt.Errorf(`%s: %s: write each option once, like name = "text", port = 5348 or open = true`, path, strings.TrimPrefix(err.Error(), "toml: "))
}

// set gives a flag a value of the file's. A repeatable flag takes a list too.
func set(flag *pflag.Flag, value any, dir string) error {
	list, isList := value.([]any)
	if _, repeatable := flag.Value.(pflag.SliceValue); !isList {
		list = []any{value}
	} else if !repeatable {
		return fmt.Errorf("%s takes one value, not a list", flag.Name)
	}
	for _, item := range list {
		text, isText := item.(string)
		switch item.(type) {
		case string:
		case bool, int64, float64:
			text = fmt.Sprint(item)
		default:
			return fmt.Errorf("%s takes text in quotes, a number, true or false", flag.Name)
		}
		// Unquoted, 1.10 or 0x10 would silently become other text.
		if !isText && strings.HasPrefix(flag.Value.Type(), "string") {
			return fmt.Errorf("%s takes text: put the value in quotes", flag.Name)
		}
		if has(flag, IsPath) && text != "" && !filepath.IsAbs(text) {
			text = filepath.Join(dir, text)
		}
		if err := flag.Value.Set(text); err != nil {
			return fmt.Errorf("%s cannot be %q: %w", flag.Name, text, Plainly(err))
		}
	}
	return nil
}

// nearest is the valid key that is fewest edits away.
func nearest(flags *pflag.FlagSet, key string) (best string) {
	key = strings.ToLower(key)
	least := 0
	flags.VisitAll(func(flag *pflag.Flag) {
		distance := levenshtein.ComputeDistance(key, flag.Name)
		if strings.Contains(flag.Name, key) { // "key" means key-file, however many edits that is.
			distance = min(distance, 1)
		}
		if inFile(flag) && (best == "" || distance < least) {
			best, least = flag.Name, distance
		}
	})
	return best
}

package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

var spellings = map[string]string{
	"plain":            "a é\nb\n",
	"BOM":              "\ufeffa é\nb\n",
	"CRLF":             "a é\r\nb\r\n",
	"CR":               "a é\rb\r",
	"UTF-16LE":         "\xff\xfea\x00 \x00\xe9\x00\r\x00\n\x00b\x00\n\x00",
	"UTF-16BE":         "\xfe\xff\x00a\x00 \x00\xe9\x00\n\x00b\x00\n",
	"UTF-16LE, no BOM": "a\x00 \x00\xe9\x00\n\x00b\x00\n\x00",
}

func TestEverySpellingGivesTheSameText(t *testing.T) {
	for name, data := range spellings {
		if got, err := Decode([]byte(data)); err != nil || got != spellings["plain"] {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for data, want := range map[string]string{
		"a\nM\xfcller\n":                "line 2: the text is neither",
		"ab\n\n\x00":                    "line 3: binary",
		"\xff\xfea\x00b":                "middle of a character",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if _, err := Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("abcd"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 4); got != "abcd" || err != nil {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), "limit of 3 bytes") {
		t.Errorf("over the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range spellings {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data)
		if err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Fatalf("unclean text %q", text)
		}
	})
}

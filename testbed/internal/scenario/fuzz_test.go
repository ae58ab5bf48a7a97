package scenario

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	files, _ := filepath.Glob("../../sim/testdata/*/*.scenario")
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(string(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		script, err := Parse(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("the error is not one plain line: %q", err)
			}
			return
		}
		if script.Graph != nil {
			for _, l := range script.Graph.Links {
				if l.A == l.B || script.Graph.Nodes[l.A].ID == 0 {
					t.Fatalf("it took the link %+v", l)
				}
			}
		}
	})
}

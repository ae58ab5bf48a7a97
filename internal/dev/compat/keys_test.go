package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// A mesh may run on a key file that is a mistake, as long as all its nodes have the same
// one. Each want has the last bytes of the keys that v0.1.0 reads from the file.
func TestKeyFilesThatAreWarnedOfGiveTheSameKeys(t *testing.T) {
	key := string(must(os.ReadFile("testdata/v0.1.0/mesh.key")))
	for name, c := range map[string]struct{ text, want string }{
		"a title":             {"Camp mesh key\n" + key, "66d5f1eb.78bc8d3c."},
		"a marked passphrase": {"# passphrase on purpose\nCamp mesh key\n" + key, "66d5f1eb.78bc8d3c."},
		"a lost letter":       {key[1:], "ad8cdae1."},
		"ca.pub":              {string(must(os.ReadFile("testdata/v0.1.0/ca/ca.pub"))), "ac62358e."},
	} {
		path, got := filepath.Join(t.TempDir(), "key"), ""
		testenv.Check(t, os.WriteFile(path, []byte(c.text), 0o600))
		for _, key := range must(identity.ReadKeyFile(path, "camp")) {
			got += fmt.Sprintf("%x.", key.Bytes())[56:]
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

package hotspot

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestAPassphraseIsOneLineOfASCII(t *testing.T) {
	for text, want := range map[string]string{
		"open #sesame \r\n": "open #sesame ", "short\n": "", strings.Repeat("x", 64): "", "long enough\nwpa=0\n": "", "très longue\n": "",
	} {
		path := filepath.Join(t.TempDir(), "passphrase")
		testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
		if got, err := ReadPassphrase(path); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
}

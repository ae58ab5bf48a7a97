package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

func TestCheckAndDoctorSayWhatAKeyFileIsReadAs(t *testing.T) {
	dir, key := t.TempDir(), identity.GenerateKey()
	path := filepath.Join(dir, "key")
	testenv.Check(t, os.WriteFile(path, []byte("Camp title\n"+key), 0o600))
	warning := path + ":1 is read as a passphrase"
	for command, wants := range map[string][]string{
		"run --check":     {":1: a passphrase, used to send", ":2: a generated key with the fingerprint", "warning: " + warning, "are valid"},
		"doctor --wait 0": {warning},
	} {
		var out strings.Builder
		args := append(strings.Fields(command), "--interface", "nosuch0", "--key-file", path, "--socket", "/nonexistent/shar.sock")
		execute(t.Context(), args, &out, &out)
		for _, want := range wants {
			if !strings.Contains(out.String(), want) {
				t.Errorf("%s does not say %q:\n%s", command, want, &out)
			}
		}
		if strings.Contains(out.String(), "Camp") || strings.Contains(out.String(), key[20:30]) {
			t.Errorf("%s shows a secret:\n%s", command, &out)
		}
	}
}

package labtest

import (
	"os/exec"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// RequireProgram goes on only if the program is on PATH.
func RequireProgram(tb testing.TB, name string) {
	tb.Helper()
	if _, err := exec.LookPath(name); err != nil {
		testenv.Unavailable(tb, "this test needs "+name+" on PATH")
	}
}

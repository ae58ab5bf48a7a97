package labtest

import (
	"os/exec"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// RequireProgram goes on only if the program is on PATH.
func RequireProgram(tb testing.TB, name string) {
	tb.Helper()
	if _, err := exec.LookPath(name); err != nil {
		testenv.Unavailable(tb, "this test needs "+name+" on PATH")
	}
}

// Await waits for something that takes other programs to bring about, and allows
// for a busy machine.
func Await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

package labtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

const nobody = 65534

// User runs programs with no privilege, in a home of its own. If the test runs as root,
// that is as nobody.
type User struct {
	Home  string
	Shard string // the binary, where this user can run it
	tb    testing.TB
}

// NewUser makes the home, which is removed when the test ends.
func NewUser(tb testing.TB) User {
	tb.Helper()
	// The test's own directory is closed to other users, and too long for a socket's path.
	home, err := os.MkdirTemp("/tmp", "shar-user-")
	testenv.Check(tb, err)
	tb.Cleanup(func() { os.RemoveAll(home) })
	u := User{Home: home, Shard: Binary(tb), tb: tb}
	if os.Geteuid() == 0 {
		// Another process copies it. A file that this one had open for writing could be
		// inherited by a child being forked, and would then be too busy to run.
		testenv.Check(tb, run(home, "install", "-m", "755", u.Shard, "shard"))
		testenv.Check(tb, os.Chown(home, nobody, nobody))
		u.Shard = filepath.Join(home, "shard")
	}
	return u
}

// Command is shard with some arguments, and nothing on its PATH.
func (u User) Command(args ...string) *exec.Cmd { return u.Program(u.Shard, args...) }

// Program is any program. It is sent SIGTERM when the test ends.
func (u User) Program(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(u.tb.Context(), name, args...)
	cmd.Dir, cmd.Env = u.Home, []string{"HOME=" + u.Home, "PATH="}
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 10*time.Second
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

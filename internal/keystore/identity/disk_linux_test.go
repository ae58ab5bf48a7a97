package identity

import (
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestFullAndReadOnlyDisks(t *testing.T) {
	testenv.RequireRoot(t)
	dir := t.TempDir()
	// The mounts belong to this thread alone, which ends with the test.
	runtime.LockOSThread()
	if err := syscall.Unshare(syscall.CLONE_NEWNS); err != nil {
		testenv.Unavailable(t, "this test needs a mount namespace")
	}
	mount := func(target string, flags uintptr) {
		if err := syscall.Mount("tmpfs", target, "tmpfs", flags, "size=128k"); err != nil {
			t.Fatal(err)
		}
	}
	mount("/", syscall.MS_REC|syscall.MS_PRIVATE)
	mount(dir, 0)
	defer func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) }()

	identity := open(t, dir)
	id := identity.ID(idLimit)
	_ = os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 256<<10), 0o600)
	_, err := identity.Redraw(idLimit)
	wantError(t, err, "is full")
	_, err = Open(filepath.Join(dir, "new"))
	wantError(t, err, "is full")

	mount(dir, syscall.MS_REMOUNT|syscall.MS_RDONLY)
	_, err = Open(filepath.Join(dir, "new"))
	wantError(t, err, "is read-only")
	if got := open(t, dir).ID(idLimit); got != id {
		t.Errorf("the ID went from %d to %d", id, got)
	}
}

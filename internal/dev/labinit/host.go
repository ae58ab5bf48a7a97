package labinit

import (
	"os"
	"path/filepath"
	"slices"
)

// Borrow links each file and directory of the host, whose root is mounted at host,
// into this container, unless that has its own. An image with nothing but shard
// can then run the host's programs.
func Borrow(host string) error { return borrow(host, "/") }

func borrow(host, dir string) error {
	entries, err := os.ReadDir(filepath.Join(host, dir))
	if err != nil {
		return err
	}
	for _, e := range entries {
		path := filepath.Join(dir, e.Name())
		if slices.Contains([]string{"/dev", "/proc", "/run", "/sys", host}, path) {
			continue
		}
		own, err := os.Lstat(path)
		if err != nil {
			err = os.Symlink(filepath.Join(host, path), path)
		} else if theirs, _ := os.Stat(filepath.Join(host, path)); own.IsDir() && theirs != nil && theirs.IsDir() {
			err = borrow(host, path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

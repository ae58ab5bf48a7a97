package labtest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// Release returns the path of a static shard built from a commit in this
// checkout's history. It is built once, and kept in the user's cache.
func Release(tb testing.TB, commit string) string {
	tb.Helper()
	module, err := moduleDir()
	testenv.Check(tb, err)
	if run(module, "git", "cat-file", "-e", commit+"^{commit}") != nil {
		testenv.Unavailable(tb, "this test needs git, and commit "+commit+" in the history: use a full clone")
	}
	path, err := inCache(commit, func(path string) error {
		if _, err := os.Stat(path); err == nil {
			return nil
		}
		source := tb.TempDir()
		if err := run(module, "git", "archive", "--output", filepath.Join(source, "source.tar"), commit); err != nil {
			return err
		}
		if err := run(source, "tar", "-xf", "source.tar"); err != nil {
			return err
		}
		// A build that is cut short must not pass for the release.
		if err := build(source, path+".new"); err != nil {
			return err
		}
		return os.Rename(path+".new", path)
	})
	if err != nil {
		tb.Fatalf("build release %s: %v", commit, err)
	}
	return path
}

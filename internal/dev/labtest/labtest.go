// Package labtest gives tests the shard binary, and labs that clean up after
// themselves.
package labtest

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Up builds a lab on a topology, with seed 1, and removes it when the test ends.
// If the test has failed by then, the ends of the first few logs are shown.
func Up(tb testing.TB, spec string, options lab.Options) *lab.Lab {
	tb.Helper()
	testenv.RequireRoot(tb)
	g, err := topology.Load(spec, 1)
	if err != nil {
		tb.Fatal(err)
	}
	if options.Binary == "" {
		options.Binary = Binary(tb)
	}
	Reserve(tb, spec)
	if options.SecondRadioMbps != 0 {
		Reserve(tb, spec)
	}
	l, err := lab.Up(tb.Context(), g, options)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		const shownNodes, shownBytes = 8, 2000
		for _, n := range g.Nodes[:min(len(g.Nodes), shownNodes)] {
			if log, _ := l.Log(n.ID); tb.Failed() && log != "" {
				tb.Logf("log of node %d:\n%s", n.ID, log[max(len(log)-shownBytes, 0):])
			}
		}
		if err := l.Down(); err != nil {
			tb.Error(err)
		}
	})
	return l
}

// Binary returns the path of a static shard built from this checkout. It lies in
// the user's cache, so the packages of one test run share a single build.
func Binary(tb testing.TB) string {
	tb.Helper()
	path, err := buildOnce()
	if err != nil {
		tb.Fatalf("build shard: %v", err)
	}
	return path
}

var buildOnce = sync.OnceValues(func() (string, error) {
	module, err := moduleDir()
	if err != nil {
		return "", err
	}
	if err := touchSources(module); err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(module))
	return inCache(fmt.Sprintf("%x", sum[:8]), func(path string) error { return build(module, path) })
})

func moduleDir() (string, error) {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(goMod))), err
}

// inCache has update make or refresh a shard in a folder of the user's cache,
// which is locked meanwhile, and returns its path.
func inCache(folder string, update func(path string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "shar-test", folder)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "shard")
	return path, update(path)
}

func build(module, path string) error {
	return run(module, "go", "build", "-buildvcs=false", "-o", path, "./cmd/shard")
}

func run(dir string, args ...string) error {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, out)
	}
	return nil
}

// touchSources looks at every source file. "go test" notes what a test looked
// at, and would otherwise report a cached pass after the daemon has changed.
func touchSources(module string) error {
	return filepath.WalkDir(module, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == ".git":
			return fs.SkipDir
		case strings.HasSuffix(path, ".go"), entry.Name() == "go.mod":
			_, err = os.Stat(path)
		}
		return err
	})
}

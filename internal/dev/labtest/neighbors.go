package labtest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/topology"
)

// maxNeighbors bounds the entries that the tests' labs need together in the kernel's
// neighbour table, which all namespaces share. Linux's default limit is 1024, and the host
// needs some. The machine's own limit is never read, so tests run alike everywhere.
const maxNeighbors = 960

// Reserve waits until the neighbour table has room for a lab on a topology, and holds
// that room until the test ends. Up calls it; so must a test that builds a lab otherwise.
// A lab that needs more than maxNeighbors, which only a flag asks for, takes all of it.
func Reserve(tb testing.TB, spec string) {
	tb.Helper()
	g, err := topology.Load(spec, 1)
	testenv.Check(tb, err)
	// Each end of a link has an entry, and each node two for multicast groups. Those that
	// IPv6 makes on the TUN device are left out: a full table drops NOARP entries at once.
	need := min(2*len(g.Links)+2*len(g.Nodes), maxNeighbors)
	for {
		var share *os.File
		_, err := inCache("neighbors", func(path string) (err error) {
			share, err = takeShare(filepath.Dir(path), need)
			return err
		})
		testenv.Check(tb, err)
		if share != nil {
			tb.Cleanup(func() { share.Close() })
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// takeShare returns nil if there is no room. A share is a file in a directory that the
// caller has locked. It is named by its size, and counts while it is locked itself, so
// the processes of a test run see each other's, and one that crashes gives its own back.
func takeShare(dir string, need int) (*os.File, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	used := 0
	for _, entry := range entries {
		f, err := os.Open(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		var size int
		if err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
			err = os.Remove(f.Name())
		} else if errors.Is(err, syscall.EWOULDBLOCK) {
			_, err = fmt.Sscanf(entry.Name(), "%d-", &size)
		}
		if f.Close(); err != nil {
			return nil, err
		}
		used += size
	}
	if used+need > maxNeighbors {
		return nil, nil
	}
	share, err := os.CreateTemp(dir, fmt.Sprint(need, "-"))
	if err != nil {
		return nil, err
	}
	return share, syscall.Flock(int(share.Fd()), syscall.LOCK_EX)
}

package labtest

import (
	"os"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestSharesFitTheTableAndAreGivenBack(t *testing.T) {
	dir := t.TempDir()
	take := func(need int, want bool) *os.File {
		t.Helper()
		share, err := takeShare(dir, need)
		testenv.Check(t, err)
		if (share != nil) != want {
			t.Fatalf("a share of %d: got %v, want %v", need, share != nil, want)
		}
		t.Cleanup(func() { share.Close() })
		return share
	}
	room := take(930, true)
	take(31, false)
	take(30, true)
	take(1, false)
	room.Close()
	take(931, false)
	take(930, true)
}

package spare

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestBuffersInUseNeverOverlap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var got, want [4][]byte
		for step := range 40 {
			i, size := rapid.IntRange(0, 3).Draw(t, "buffer"), rapid.IntRange(0, 40_000).Draw(t, "size")
			switch rapid.IntRange(0, 3).Draw(t, "action") {
			case 0:
				Put(got[i])
				if got[i], want[i] = Get(size), nil; cap(got[i]) < size {
					t.Fatalf("asked for %d bytes, and got %d", size, cap(got[i]))
				}
			case 1:
				Put(make([]byte, size))
			default:
				more := bytes.Repeat([]byte{byte(step)}, size)
				got[i], want[i] = Append(got[i], more), append(want[i], more...)
			}
		}
		for i := range got {
			if !bytes.Equal(got[i], want[i]) {
				t.Fatalf("buffer %d was overwritten", i)
			}
		}
	})
}

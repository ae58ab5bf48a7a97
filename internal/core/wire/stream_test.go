package wire

import (
	"encoding/binary"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// Version 1 reads the guard's cost from all four bytes, and the kind from a whole one.
func TestAStrippedHeaderReadsTheSameInVersion1(t *testing.T) {
	for _, cost := range []pathfind.Cost{0, 53, noCost - 1, pathfind.Gone} {
		var h Header
		h.Reset(PayloadTraced, shar.HID{2, 16}, shar.HID{1})
		h.Guard.Cost, h.Flow, h.Marks = cost, 0xa5, ECT|CE|ClassMarks(Expedited)
		b := make([]byte, h.Size())
		h.Put(b)
		StripMarks(b)
		if got := pathfind.Cost(binary.BigEndian.Uint32(b[25:])); got != cost || Payload(b[29]) != PayloadTraced {
			t.Errorf("the cost %d became %d, and the kind %d", cost, got, b[29])
		}
	}
}

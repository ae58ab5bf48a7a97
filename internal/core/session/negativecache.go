package session

import "github.com/shar-mesh/shar"

// negativeCacheBits sizes the table for about a second of the fastest scan.
const negativeCacheBits = 17

// NegativeCache remembers destinations that there was no room for. It tells a real
// flow, which asks again, from a scan of the mesh prefix, which asks once. It
// takes no memory before the first Add, and newer entries push out older ones.
type NegativeCache struct {
	marks *[1 << negativeCacheBits]uint16
}

func negativeCacheAt(id shar.ID) (slot uint32, mark uint16) {
	hash := uint32(id) * 0x9e3779b1
	return hash >> (32 - negativeCacheBits), uint16(hash) | 1<<15
}

// Has reports whether a destination was added lately.
func (t *NegativeCache) Has(id shar.ID) bool {
	slot, mark := negativeCacheAt(id)
	return t.marks != nil && t.marks[slot] == mark
}

// Add remembers a destination.
func (t *NegativeCache) Add(id shar.ID) {
	if t.marks == nil {
		t.marks = new([1 << negativeCacheBits]uint16)
	}
	slot, mark := negativeCacheAt(id)
	t.marks[slot] = mark
}

package session

import "github.com/shar-mesh/shar"

// turnedAwayBits sizes the table for about a second of the fastest scan.
const turnedAwayBits = 17

// TurnedAway remembers destinations that there was no room for. It tells a real
// flow, which asks again, from a scan of the mesh prefix, which asks once. It
// takes no memory before the first Add, and newer entries push out older ones.
type TurnedAway struct{ marks *[1 << turnedAwayBits]uint16 }

func turnedAwayAt(id shar.ID) (slot uint32, mark uint16) {
	hash := uint32(id) * 0x9e3779b1
	return hash >> (32 - turnedAwayBits), uint16(hash) | 1<<15
}

// Has reports whether a destination was added lately.
func (t *TurnedAway) Has(id shar.ID) bool {
	slot, mark := turnedAwayAt(id)
	return t.marks != nil && t.marks[slot] == mark
}

// Add remembers a destination.
func (t *TurnedAway) Add(id shar.ID) {
	if t.marks == nil {
		t.marks = new([1 << turnedAwayBits]uint16)
	}
	slot, mark := turnedAwayAt(id)
	t.marks[slot] = mark
}

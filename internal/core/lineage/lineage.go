// Package lineage names a cluster whose head has been replaced by its deputy.
//
// The name keeps the head's ID, so that no HID changes, and the upper half of its life, so
// that LS can tell it from a head that has restarted. The lower half comes from the deputy,
// so that CD can tell two stations that act under one name apart.
package lineage

import (
	"github.com/shar-mesh/shar"
)

const deputyBits = 1<<16 - 1

// Next returns the name under which a deputy acts in place of a head.
func Next(head, deputy shar.Station) shar.Station {
	next := head
	for low := deputy.Life; next == head || next.Life == 0; low++ {
		next.Life = head.Life&^deputyBits | low&deputyBits
	}
	return next
}

// Root returns what a subcluster's name has in common with those before and after it. At
// level 0 a subcluster is a station, which nobody replaces.
func Root(level int, sub shar.Station) shar.Station {
	if level > 0 {
		sub.Life &^= deputyBits
	}
	return sub
}

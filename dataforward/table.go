package dataforward

import (
	"math/bits"
	"math/rand/v2"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
	"github.com/shar-mesh/shar/pathfind"
)

// Table is a set of routes. Once filled, any number of goroutines may read it.
type Table struct {
	// Open addressing takes half the room of a map. A fifth of the cells are always free.
	cells []cell
	used  int
}

type cell struct {
	subcluster     shar.ID
	level          int16
	kind           Kind // None in a free cell
	link           pathfind.Link
	cost, linkCost pathfind.Cost
}

// seed keeps others from choosing IDs that collide. No result depends on it.
var seed = rand.Uint64()

// NewTable returns an empty table with room for n routes.
func NewTable(n int) *Table { return &Table{cells: make([]cell, max(n, 0)*5/4+1)} }

// find returns a subcluster's cell, or the free one that it would take.
func (t *Table) find(level int, subcluster shar.ID) *cell {
	i, _ := bits.Mul64(rendezvous.Mix(uint64(level)<<32^uint64(subcluster)^seed), uint64(len(t.cells)))
	for {
		if c := &t.cells[i]; c.kind == None || (c.subcluster == subcluster && int(c.level) == level) {
			return c
		}
		if i++; i == uint64(len(t.cells)) {
			i = 0
		}
	}
}

// Set records the route to a subcluster.
func (t *Table) Set(level int, subcluster shar.ID, hop Hop) {
	if hop.Kind == None {
		return
	}
	if t.Hop(level, subcluster).Kind == None {
		if t.used++; t.used*5/4 >= len(t.cells) {
			t.grow()
		}
	}
	*t.find(level, subcluster) = cell{subcluster, int16(level), hop.Kind, hop.Link, hop.Cost, hop.LinkCost}
}

func (t *Table) grow() {
	old := t.cells
	t.cells = NewTable(t.used + t.used/3).cells
	for _, c := range old {
		if c.kind != None {
			*t.find(int(c.level), c.subcluster) = c
		}
	}
}

// Hop returns the route to a subcluster.
func (t *Table) Hop(level int, subcluster shar.ID) Hop {
	if t.used == 0 {
		return Hop{}
	}
	c := t.find(level, subcluster)
	return Hop{c.kind, c.link, c.cost, c.linkCost}
}

// Len returns the number of routes.
func (t *Table) Len() int { return t.used }

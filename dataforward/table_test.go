package dataforward_test

import (
	"math/rand/v2"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/pathfind"
)

func TestATableHoldsWhatAMapDoes(t *testing.T) {
	const levels, ids = 4, 100
	for room := range 20 {
		r := rand.New(rand.NewPCG(uint64(room), 0))
		table, want := dataforward.NewTable(room), map[[2]int]dataforward.Hop{}
		for n := range 20 * room {
			level, id := r.IntN(levels), r.IntN(ids)
			hop := dataforward.Hop{Kind: dataforward.Kind(r.IntN(5)), Link: pathfind.Link(n), Cost: pathfind.Cost(n + 1), LinkCost: 7}
			if table.Set(level, shar.ID(id), hop); hop.Kind != dataforward.None {
				want[[2]int{level, id}] = hop
			}
		}
		for i := range levels * ids {
			level, id := i/ids, i%ids
			if got := table.Hop(level, shar.ID(id)); got != want[[2]int{level, id}] {
				t.Fatalf("with room for %d, %d at level %d has %v, want %v", room, id, level, got, want[[2]int{level, id}])
			}
		}
		if table.Len() != len(want) {
			t.Errorf("with room for %d it holds %d routes, want %d", room, table.Len(), len(want))
		}
	}
}

package link_test

import (
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func adjacent(n *stationtest.Node) (ids []shar.ID) {
	for _, other := range n.Neighbors() {
		if other.Adjacent {
			ids = append(ids, other.Station.ID)
		}
	}
	return ids
}

func TestAllAreAdjacentUntilThereIsACrowd(t *testing.T) {
	for _, c := range []struct{ stations, fewest, most int }{{13, 12, 12}, {20, 5, 12}} {
		m := stationtest.New(c.stations)
		m.Run(3 * time.Second)
		for _, n := range m.Nodes {
			ids := adjacent(n)
			if len(ids) < c.fewest || len(ids) > c.most || len(n.Neighbors()) != c.stations-1 {
				t.Errorf("of %d stations, %v hears %d and is adjacent to %v", c.stations, n.Self().ID, len(n.Neighbors()), ids)
			}
			for _, id := range ids {
				if !slices.Contains(adjacent(m.Nodes[id-1]), n.Self().ID) {
					t.Errorf("the adjacency of %v and %v has one end", n.Self().ID, id)
				}
			}
		}
	}
}

// The two crowds meet when each station has drawn its five.
func TestTheOnlyLinksBetweenTwoCrowdsBecomeAdjacencies(t *testing.T) {
	const size = 14
	m, met := stationtest.New(2*size), false
	m.Passes = func(from, to shar.ID, _ []byte) bool {
		a, b := min(from, to), max(from, to)
		return (a <= size) == (b <= size) || (met && a <= 2 && b == a+size)
	}
	m.Run(2 * time.Second)
	met = true
	m.Run(10 * time.Second)
	for _, n := range m.Nodes[:2] {
		if id := n.Self().ID; !slices.Contains(adjacent(n), id+size) {
			t.Errorf("%v is adjacent to %v only", id, adjacent(n))
		}
	}
}

func TestStationsOfACrowdThatNeverAnswerAreHeldDown(t *testing.T) {
	m := stationtest.New(1)
	inits := countInits(m, 1, wire.DatagramInit)
	const crowd, seconds = 20, 300
	for second := range uint64(2 * seconds) {
		if second == seconds {
			*inits = 0
		}
		for id := shar.ID(2); id < 2+crowd; id++ {
			m.Nodes[0].Greet(id, shar.Station{ID: id, Life: 1}, 1+second)
		}
		m.Run(time.Second)
	}
	// Each gets two Inits in 64 s.
	if *inits == 0 || *inits > crowd*2*(seconds/64+1) {
		t.Errorf("%d Inits in %d s", *inits, seconds)
	}
}

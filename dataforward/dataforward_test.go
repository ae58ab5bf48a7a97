package dataforward_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/pathfind"
)

// A packet for 2/10/100 heads for cluster 100, until some station knows a way to
// a lower entry.
func Example() {
	dst, guard := shar.HID{2, 10, 100}, dataforward.NewGuard()
	routes := dataforward.NewTable(2)
	routes.Set(2, 100, dataforward.Hop{Kind: dataforward.Own, Link: 7, Cost: 40, LinkCost: 10})
	link, _ := dataforward.Next(routes, dst, &guard)
	fmt.Println("link", link, "at level", guard.Level)

	routes.Set(1, 10, dataforward.Hop{Kind: dataforward.Borrowed, Link: 3, Cost: 60, LinkCost: 10})
	link, _ = dataforward.Next(routes, dst, &guard)
	fmt.Println("link", link, "at level", guard.Level)
	// Output:
	// link 7 at level 2
	// link 3 at level 1
}

// Whatever the tables say, a packet passes no station more than a few times.
func TestNoPacketCircles(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dst := shar.HID{1, 2, 3}
		tables := make([]*dataforward.Table, rapid.IntRange(1, 12).Draw(t, "stations"))
		for i := range tables {
			tables[i] = dataforward.NewTable(len(dst))
			for level, id := range dst {
				tables[i].Set(level, id, dataforward.Hop{
					Kind: dataforward.Kind(rapid.IntRange(0, 3).Draw(t, "kind")),
					Link: pathfind.Link(rapid.IntRange(0, len(tables)-1).Draw(t, "next")),
					Cost: pathfind.Cost(rapid.IntRange(1, 9).Draw(t, "cost")), LinkCost: 1,
				})
			}
		}
		guard, visits := dataforward.NewGuard(), make([]int, len(tables))
		for at, verdict := pathfind.Link(0), dataforward.Forward; verdict == dataforward.Forward; {
			if visits[at]++; visits[at] > dataforward.MaxSetbacks+2 {
				t.Fatalf("the visits are %v", visits)
			}
			at, verdict = dataforward.Next(tables[at], dst, &guard)
		}
	})
}

func TestALongPathIsNoCircle(t *testing.T) {
	guard := dataforward.NewGuard()
	for left := pathfind.Cost(5000); left > 0; left-- {
		routes := dataforward.NewTable(1)
		routes.Set(0, 1, dataforward.Hop{Kind: dataforward.Own, Cost: left})
		if _, verdict := dataforward.Next(routes, shar.HID{1}, &guard); verdict != dataforward.Forward || guard.Setbacks != 0 {
			t.Fatalf("with %d hops left: verdict %d, guard %+v", left, verdict, guard)
		}
	}
}

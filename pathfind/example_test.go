package pathfind_test

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// In the line a - b - c, b offers its path to c. When that link dies, one
// fragment tells a.
func Example() {
	idA, idB, idC := shar.Station{ID: 1, Life: 1}, shar.Station{ID: 2, Life: 1}, shar.Station{ID: 3, Life: 1}
	a, b := pathfind.New(idA), pathfind.New(idB)
	a.Open(0, idB, 10)
	b.Open(0, idC, 30)

	toC, _ := b.Tag(0, 0) // slot 0 is the neighbour itself
	slot := b.Offer(toC)
	changes, _ := b.Flush(time.Second)
	fmt.Println(a.Receive(0, changes))
	path, _ := a.Tag(0, slot)
	fmt.Println(a.Stations(path), a.Cost(path))

	b.SetCost(0, pathfind.Gone)
	changes, _ = b.Flush(2 * time.Second)
	fmt.Println(a.Receive(0, changes), a.Cost(path) == pathfind.Gone)
	// Output:
	// <nil>
	// [{2 1} {3 1}] 40
	// <nil> true
}

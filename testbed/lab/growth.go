package lab

import (
	"context"
	"runtime"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Daemons that wait too long for a processor take each other for dead, which makes
// yet more work. So a large lab is grown as one mesh, with no halves to merge, and
// no faster than the machine can follow.
const (
	// Up to this many daemons for each processor start at once.
	unpaced = 100
	// Each further one waits for calmLooks looks in a row at a machine with no queue.
	calmLooks = 3
	lookGap   = 10 * time.Millisecond
	// A machine that is busy with other work must not hold the lab up for ever.
	longestWait = 30 * time.Second
)

// breadthFirst orders the nodes so that each is next to an earlier one, unless it
// is the first of its component.
func breadthFirst(g *topology.Graph) []int {
	neighbours := adjacency(g)
	order := make([]int, 0, len(g.Nodes))
	seen := make([]bool, len(g.Nodes))
	add := func(i int) {
		if !seen[i] {
			seen[i], order = true, append(order, i)
		}
	}
	done := 0
	for first := range g.Nodes {
		for add(first); done < len(order); done++ {
			for _, i := range neighbours[order[done]] {
				add(i)
			}
		}
	}
	return order
}

func adjacency(g *topology.Graph) [][]int {
	neighbours := make([][]int, len(g.Nodes))
	for _, k := range g.Links {
		neighbours[k.A] = append(neighbours[k.A], k.B)
		neighbours[k.B] = append(neighbours[k.B], k.A)
	}
	return neighbours
}

func crowded(daemons int) bool { return daemons > unpaced*runtime.NumCPU() }

// awaitTurn returns when a daemon may start beside so many that run already.
func awaitTurn(ctx context.Context, running int) error {
	if !crowded(running + 1) {
		return ctx.Err()
	}
	for calm, deadline := 0, time.Now().Add(longestWait); calm < calmLooks && time.Now().Before(deadline); calm++ {
		if err := traffic.Sleep(ctx, lookGap); err != nil {
			return err
		}
		if proc.Runnable() > runtime.NumCPU()+1 {
			calm = -1
		}
	}
	return nil
}

package lab

import (
	"context"
	"runtime"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/reach"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Hundreds of daemons for each processor, all started at once, swamp the machine
// for minutes. So a large lab is grown as one mesh, with no halves to merge,
// and no faster than the machine can follow.
const (
	// Up to this many daemons for each processor start at once.
	unpaced = 100
	// Each further one waits for calmLooks looks in a row at a machine with no queue.
	calmLooks = 3
	lookGap   = 10 * time.Millisecond
	// A machine that is busy with other work must not hold the lab up for ever.
	longestWait = 30 * time.Second
)

// startOrder lists the nodes so that each is next to an earlier one, unless it
// is the first of its component.
func startOrder(g *topology.Graph) (order []int) {
	next, seen := reach.Neighbours(g), make([]int, len(g.Nodes))
	for i := range g.Nodes {
		if seen[i] == 0 {
			order = append(order, reach.BreadthFirst(next, i, seen)...)
		}
	}
	return order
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

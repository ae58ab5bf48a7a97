package bench

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// This file holds the measures on shared air.

// measureRoom takes one daemon at a time. Its runs start one after another, so
// that each has the processor until it is ready, and then rest side by side.
func (r *run) measureRoom(ctx context.Context) {
	for _, d := range r.daemons {
		var runs sync.WaitGroup
		for i := 0; i < r.Repeats && d.routes && ctx.Err() == nil; i++ {
			starting, ready := context.WithCancel(ctx)
			runs.Go(func() {
				defer ready()
				r.say("room-ready, %s: starting on %s", d.name, r.Topology)
				rows := []string{"room-ready", "room-air"}
				err := r.withMesh(ctx, d, r.Topology, func(m *mesh) error {
					ready()
					if _, err := m.airtime(m.startTime); err != nil {
						return err
					}
					r.record("room-ready", d, m.startTime.Seconds())
					rows = rows[1:]
					return r.restInRoom(ctx, m)
				})
				r.finish(ctx, d, err, rows...)
			})
			<-starting.Done()
		}
		runs.Wait()
	}
}

func (r *run) restInRoom(ctx context.Context, m *mesh) error {
	if err := traffic.Sleep(ctx, r.Rest+r.Window); err != nil {
		return err
	}
	air, err := m.airtime(r.Window)
	if err == nil {
		r.record("room-air", m.daemon, 100*air.All)
	}
	return err
}

// airtime keeps the machine's slowness from passing for a daemon's.
func (m *mesh) airtime(window time.Duration) (lab.Airtime, error) {
	a, err := m.Airtime(window)
	if err == nil && a.FellBehind {
		err = fmt.Errorf("the medium fell behind the clock with %d of %d frames: use fewer nodes, or a quieter machine", a.Late+a.Missed, a.Frames)
	}
	return a, err
}

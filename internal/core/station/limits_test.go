package station_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// Each branch needs a slot of its own, so the last slot bounds them.
func TestANeighborWithTooManyRoutesIsResetAndComesBack(t *testing.T) {
	for slot, want := range map[pathfind.Slot]uint64{1<<16 - 1: 0, 1 << 16: 1} {
		m, a, b := stationtest.Pair()
		branch := pathfind.Branch{Slot: slot, To: shar.Station{ID: 9, Life: 1}, Version: 1, Cost: 1}
		a.Links.Send(0, new(wire.Writer).Routing(&wire.Routing{PF: pathfind.Changes{Update: []pathfind.Branch{branch}}}))
		m.Run(10 * time.Second)
		a.Send(2, stationtest.Packet(1, 40))
		m.Run(time.Second)
		if counted, resets := b.Count(tally.LimitRoutes), b.Count(tally.LinksReset); counted != want || resets != want || len(b.Delivered) != 1 {
			t.Errorf("slot %d: counted %d, reset %d times, and delivered %d", slot, counted, resets, len(b.Delivered))
		}
	}
}

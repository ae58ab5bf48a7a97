//go:build !race

package plane_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/stationtest"
)

// The race detector makes pools drop what they are given, so this runs without it.
func TestASteadyFlowAllocatesNothing(t *testing.T) {
	for gap, express := range map[time.Duration]bool{time.Millisecond: false, time.Microsecond: true} {
		m, a, b := stationtest.Pair()
		var air [2][]byte // what is on its way to each
		workers := [2]*plane.Worker{a.Plane.NewWorker(), b.Plane.NewWorker()}
		for i, w := range workers {
			w.Egress.Now = m.Now
			w.Egress.Transmit = func(_ link.Addr, d []byte) { air[1-i] = append(air[1-i][:0], d...) }
		}
		packet, slot := stationtest.Packet(0, 100), make([]byte, 1000)
		sent, delivered := 0, 0
		send := func() {
			for range 1000 {
				workers[0].Egress.Now += gap
				workers[1].Egress.Now += gap
				flow := workers[0].Flow(2)
				if stamped := flow.Seal(slot, copy(slot[flow.Headroom:], packet)); stamped != nil {
					workers[0].Egress.Transmit(link.Addr{}, stamped)
				}
				sent++
				for i := 1; len(air[i]) > 0; i = 1 - i {
					delivered += min(len(workers[i].Receive(air[i], 1).Packet), 1)
					air[i] = air[i][:0]
				}
			}
		}
		allocations := testing.AllocsPerRun(1, send)
		// A session notes the time four times a second.
		if allocations > 4 || delivered != sent || workers[0].Flow(2).NextHop.Express() != express {
			t.Errorf("express %v: %v allocations in 1,000 packets, and %d of %d arrived", express, allocations, delivered, sent)
		}
	}
}

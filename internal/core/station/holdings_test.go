package station_test

import (
	"bytes"
	"sync/atomic"
	"testing"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/stationtest"
)

// The race detector has the last word on this one. The packets cross in fragments, and so
// many that the link goes express.
func TestHoldingsAreReadBesideTheDataPath(t *testing.T) {
	const packets = 2000
	m, a, b := stationtest.Pair()
	var air [2][][]byte
	workers := [2]*plane.Worker{a.Plane.NewWorker(), b.Plane.NewWorker()}
	for i, w := range workers {
		w.Egress.Now = m.Now
		w.Egress.Transmit = func(_ link.Addr, d []byte) { air[1-i] = append(air[1-i], bytes.Clone(d)) }
	}
	var done atomic.Bool
	delivered := 0
	go func() {
		defer done.Store(true)
		for n := range packets {
			workers[0].Flow(2).Send(stationtest.Packet(n, 3000))
			for i := 1; len(air[0])+len(air[1]) > 0; i = 1 - i {
				for ; len(air[i]) > 0; air[i] = air[i][1:] {
					for r := workers[i].Receive(air[i][0], 1); r != nil; r = workers[i].More() {
						delivered += min(len(r.Packet), 1)
					}
				}
			}
		}
	}()
	for !done.Load() {
		for _, n := range m.Nodes {
			for _, held := range n.Holdings() {
				if held.Bytes == 0 || (held.Part == "sessions" && held.Entries["nodes"] != 1) {
					t.Fatalf("got %+v", held)
				}
			}
		}
	}
	if delivered != packets {
		t.Errorf("%d of %d packets arrived", delivered, packets)
	}
}

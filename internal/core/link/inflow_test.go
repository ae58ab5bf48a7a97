package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
)

// sendFor sends a packet at each interval, for a time.
func sendFor(m *stationtest.Mesh, from *stationtest.Node, to shar.ID, every, d time.Duration) {
	for i := range int(d / every) {
		from.Send(to, stationtest.Packet(i, 64))
		m.Run(every)
	}
}

func TestTheReceivingEndOfAFlowNoticesACut(t *testing.T) {
	m, a, b := stationtest.Pair()
	m.Run(2 * time.Minute) // until hellos are 16 s apart
	sendFor(m, a, 2, 100*time.Millisecond, time.Second)
	for heard := b.Count(tally.HellosHeard); b.Count(tally.HellosHeard) == heard; {
		sendFor(m, a, 2, 100*time.Millisecond, time.Second)
	}
	m.Passes = func(shar.ID, shar.ID, []byte) bool { return false }
	if m.Run(3 * time.Second); b.Count(tally.LinksSuspected) != 1 {
		t.Error("3 s after the cut, the receiver still routes over the link")
	}
}

func TestASteadyFlowIsNotProbedByItsReceiver(t *testing.T) {
	for _, every := range []time.Duration{20 * time.Millisecond, time.Second, 5 * time.Second} {
		m, a, b := stationtest.Pair()
		sendFor(m, a, 2, every, 10*time.Second)
		before := b.Count(tally.ControlBytesSent)
		if sendFor(m, a, 2, every, 20*time.Second); b.Count(tally.ControlBytesSent) != before {
			t.Errorf("with a packet every %v, the receiver sent %d bytes of control", every, b.Count(tally.ControlBytesSent)-before)
		}
	}
}

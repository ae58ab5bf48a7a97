package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestAFastLinkGoesExpressAndBackAndStrandsNothing(t *testing.T) {
	const rounds, each = 40, 60
	// run loses the stream's nth datagram, and returns how many the stream had.
	run := func(lost int) (streamed int) {
		m, a, b := stationtest.Pair()
		m.Passes = func(from, _ shar.ID, d []byte) bool {
			if from != 1 || !wire.InStream(d[0]) {
				return true
			}
			streamed++
			return streamed != lost
		}
		for i := range rounds * each {
			if a.Send(2, stationtest.Packet(i, 100)); i%each == 0 {
				m.Run(time.Millisecond)
			}
		}
		m.Run(time.Second)
		if len(b.Delivered) != rounds*each || streamed >= rounds*each {
			t.Errorf("%d of %d packets arrived, %d of them in the stream", len(b.Delivered), rounds*each, streamed)
		}
		before := streamed
		a.Send(2, stationtest.Packet(0, 100))
		if m.Run(time.Second); streamed != before+1 {
			t.Error("the idle link has stayed express")
		}
		return before
	}
	run(run(0) - 40)
}

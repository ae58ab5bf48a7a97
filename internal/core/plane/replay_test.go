package plane_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// Each copy comes in a new datagram, as a relay could send it, so the link's own window
// does not stop it.
func TestASealedPacketIsDeliveredOnceHoweverLate(t *testing.T) {
	for _, overtakenBy := range []int{0, 1000, 9000} { // the last is more than the window holds
		m, a, b := stationtest.Pair()
		var sealed []byte
		lost := overtakenBy == 1000
		m.Passes = func(from, _ shar.ID, d []byte) bool {
			if payload := stationtest.Payload(wire.PayloadSealed, d); from == 1 && payload != nil && sealed == nil {
				sealed = payload
				return !lost
			}
			return true
		}
		for i := range 1 + overtakenBy {
			if a.Send(2, stationtest.Packet(i, 40)); i%32 == 0 {
				m.Run(2 * time.Millisecond)
			}
		}
		for range 3 {
			a.SendPayload(wire.PayloadSealed, b, sealed)
			m.Run(time.Second)
		}
		copies := 0
		for _, p := range b.Delivered {
			if bytes.Equal(p, stationtest.Packet(0, 40)) {
				copies++
			}
		}
		if copies != 1 || len(b.Delivered) != 1+overtakenBy {
			t.Errorf("overtaken by %d, it was delivered %d times, among %d packets", overtakenBy, copies, len(b.Delivered))
		}
	}
}

func TestAForgedCounterDoesNotMoveTheWindow(t *testing.T) {
	m, a, b := stationtest.Pair()
	var forged []byte
	m.Passes = func(from, _ shar.ID, d []byte) bool {
		if payload := stationtest.Payload(wire.PayloadSealed, d); from == 1 && payload != nil {
			forged = bytes.Clone(payload)
		}
		return true
	}
	a.Send(2, stationtest.Packet(1, 40))
	m.Run(time.Second)
	forged[wire.SessionPrefix-4]++
	a.SendPayload(wire.PayloadSealed, b, forged)
	a.Send(2, stationtest.Packet(2, 40))
	if m.Run(time.Second); len(b.Delivered) != 2 {
		t.Errorf("%d of 2 packets were delivered", len(b.Delivered))
	}
}

package session_test

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// use is when packets came under one set of keys.
type use struct{ first, last time.Duration }

// watchKeys notes the keys of what station 2 receives, by their index.
func watchKeys(m *stationtest.Mesh) map[uint32]*use {
	uses := map[uint32]*use{}
	m.Passes = func(_, to shar.ID, d []byte) bool {
		if payload := stationtest.Payload(wire.PayloadSealed, d); to == 2 && payload != nil {
			index := binary.BigEndian.Uint32(payload)
			if uses[index] == nil {
				uses[index] = &use{first: m.Now}
			}
			uses[index].last = m.Now
		}
		return true
	}
	return uses
}

func TestABusySessionGetsNewKeysAndTheOldAreErased(t *testing.T) {
	m, a, b := stationtest.Pair()
	uses := watchKeys(m)
	const seconds = 15 * 60
	for i := range seconds {
		a.Send(2, stationtest.Packet(i, 40))
		m.Run(time.Second)
		for index, u := range uses {
			if u.last-u.first > 3*time.Minute {
				t.Fatalf("one set of keys has served for %v", u.last-u.first)
			}
			if m.Now-u.last > 150*time.Second && b.Plane.Inbound(index) != nil {
				t.Fatalf("keys are still held %v after their last packet", m.Now-u.last)
			}
		}
	}
	if len(b.Delivered) != seconds {
		t.Errorf("%d of %d packets were delivered", len(b.Delivered), seconds)
	}
}

func TestAnIdleSessionIsErased(t *testing.T) {
	m, a, b := stationtest.Pair()
	uses := watchKeys(m)
	a.Send(2, stationtest.Packet(1, 40))
	m.Run(6 * time.Minute)
	for index := range uses {
		if b.Plane.Inbound(index) != nil {
			t.Error("the data path still has the keys")
		}
	}
	if held := a.Sizes().Sessions + b.Sizes().Sessions; held != 0 || len(uses) == 0 {
		t.Errorf("%d sessions are held, and %d were seen", held, len(uses))
	}
}

func TestKeysThatCannotBeRenewedServeOnlyForAWhile(t *testing.T) {
	m, a, b := stationtest.Pair()
	m.Passes = func(_, _ shar.ID, d []byte) bool { return stationtest.Payload(wire.PayloadInit, d) == nil }
	for i := range 10 * 60 {
		a.Send(2, stationtest.Packet(i, 40))
		m.Run(time.Second)
	}
	if n := len(b.Delivered); n < 4*60 || n > 6*60 {
		t.Errorf("the keys served for %d s, and should for about 5 minutes", n)
	}
}

func TestOnlyAThousandHandshakesASecondAreLookedAt(t *testing.T) {
	m, a, b := stationtest.Pair()
	init := append([]byte{wire.HandshakeVersion}, make([]byte, 60)...)
	for second, want := range []uint64{2024, 1000} { // the first has a burst too
		before := b.Totals()
		for range 1000 {
			for range 4 {
				a.SendPayload(wire.PayloadInit, b, init)
			}
			m.Run(time.Millisecond)
		}
		after := b.Totals()
		tried, refused := after[tally.DropUnauthenticated]-before[tally.DropUnauthenticated], after[tally.LimitHandshakes]-before[tally.LimitHandshakes]
		if tried > want+5 || tried < want-5 || tried+refused != 4000 {
			t.Errorf("in second %d it tried %d and refused %d, and should try %d", second, tried, refused, want)
		}
	}
}

// Any member can say that the peer has lost its keys, and quote a packet that has arrived.
func TestAFalseNoticeOfNoSessionDeliversNothingTwice(t *testing.T) {
	m, a, b := stationtest.Pair()
	var sealed []byte
	m.Passes = func(from, _ shar.ID, d []byte) bool {
		if payload := stationtest.Payload(wire.PayloadSealed, d); from == 1 && payload != nil {
			sealed = payload
		}
		return true
	}
	a.Send(2, stationtest.Packet(1, 40))
	m.Run(time.Second)
	b.SendPayload(wire.PayloadNoSession, a, sealed)
	if m.Run(time.Second); len(b.Delivered) != 1 {
		t.Errorf("one packet was delivered %d times", len(b.Delivered))
	}
}

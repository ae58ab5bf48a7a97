package link_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestAPathsSizeIsFoundAsItChangesAndLargerPacketsCrossInFragments(t *testing.T) {
	m, a, b := stationtest.Pair()
	for _, c := range []struct{ carries, want int }{{1500, wire.MaxDatagram}, {1300, 1232}, {600, 520}, {1300, 1232}, {1500, wire.MaxDatagram}} {
		m.Passes = func(_, _ shar.ID, d []byte) bool { return len(d) <= c.carries }
		for range 100 {
			a.Send(2, stationtest.Packet(0, wire.MTU))
			m.Run(50 * time.Millisecond)
		}
		if got := a.Neighbors()[0].Paths[0].Size; got != c.want {
			t.Errorf("a path that carries %d bytes is taken to carry %d, want %d", c.carries, got, c.want)
		}
		var want [][]byte
		b.Delivered = nil
		for size := 20; size <= 9000; size += 1 + size/50 {
			want = append(want, stationtest.Packet(size, size))
			a.Send(2, want[len(want)-1])
			m.Run(5 * time.Millisecond)
		}
		if !slices.EqualFunc(b.Delivered, want, bytes.Equal) {
			t.Errorf("over a path of %d bytes, %d packets were sent and %d others arrived", c.carries, len(want), len(b.Delivered))
		}
	}
}

func TestFragmentsAreJoinedInAnyOrderAndALostOneIsMadeUpFor(t *testing.T) {
	m, a, b := stationtest.Pair()
	var fragments [][]byte
	m.Passes = func(_, _ shar.ID, d []byte) bool {
		if d[0] == wire.DatagramFragment {
			fragments = append(fragments, d)
		}
		return d[0] != wire.DatagramFragment
	}
	for i := range 3 {
		a.Send(2, stationtest.Packet(i, 2000))
	}
	m.Run(2 * time.Millisecond)
	if len(fragments) != 6 {
		t.Fatalf("three packets came in %d pieces", len(fragments))
	}
	for _, i := range []int{5, 2, 0, 0, 4, 1} { // 3 is lost
		b.Receive(1, bytes.Clone(fragments[i]))
	}
	m.Passes = nil
	m.Run(time.Second)
	want := [][]byte{stationtest.Packet(0, 2000), stationtest.Packet(1, 2000), stationtest.Packet(2, 2000)}
	if resends := a.Neighbors()[0].Stream.Resends; !slices.EqualFunc(b.Delivered, want, bytes.Equal) || resends == 0 {
		t.Errorf("%d packets arrived, and %d were sent again", len(b.Delivered), resends)
	}
}

// Each lost packet makes its acknowledgement overdue, which must not put the check of the size off.
func TestAPathThatShrinksUnderAFlowIsNoBlackHole(t *testing.T) {
	for _, gap := range []time.Duration{5 * time.Millisecond, 50 * time.Millisecond, time.Second} {
		m, a, b := stationtest.Pair()
		a.Send(2, stationtest.Packet(0, 1300))
		m.Run(200 * time.Millisecond)
		b.Delivered, m.Passes = nil, func(_, _ shar.ID, d []byte) bool { return len(d) <= 1232 }
		for end := m.Now + 5*time.Second; m.Now < end; m.Run(gap) {
			a.Send(2, stationtest.Packet(0, 1300))
		}
		if len(b.Delivered) == 0 {
			t.Errorf("with a packet in each %v, none has arrived", gap)
		}
	}
}

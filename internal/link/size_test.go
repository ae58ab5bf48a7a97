package link_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/stationtest"
	"github.com/shar-mesh/shar/internal/wire"
)

func TestAPathsSizeIsFoundAsItChangesAndLargerPacketsCrossInPieces(t *testing.T) {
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

func TestPiecesAreJoinedInAnyOrderAndALostOneSpoilsOnlyItsPacket(t *testing.T) {
	m, a, b := stationtest.Pair()
	var pieces [][]byte
	m.Passes = func(_, _ shar.ID, d []byte) bool {
		if d[0] == wire.DatagramPiece {
			pieces = append(pieces, d)
		}
		return d[0] != wire.DatagramPiece
	}
	for i := range 3 {
		a.Send(2, stationtest.Packet(i, 4000))
	}
	m.Run(2 * time.Millisecond)
	if len(pieces) != 9 {
		t.Fatalf("three packets came in %d pieces", len(pieces))
	}
	for _, i := range []int{8, 2, 3, 0, 0, 7, 5, 1, 6} { // 4 is lost
		b.Receive(1, bytes.Clone(pieces[i]))
	}
	if !slices.EqualFunc(b.Delivered, [][]byte{stationtest.Packet(0, 4000), stationtest.Packet(2, 4000)}, bytes.Equal) {
		t.Errorf("%d packets arrived, and not just the first and the last", len(b.Delivered))
	}
}

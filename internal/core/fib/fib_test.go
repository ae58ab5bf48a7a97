package fib_test

import (
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
)

func entryFor(n *stationtest.Node, id shar.ID) plane.NextHop {
	n.Publish()
	fib := n.Plane.FIB()
	return fib.NextHops[fib.Table.Hop(0, id).Link]
}

// silence has station 1 send to 2 until it finds their link silent. Before that, each of
// the stations hears only those that linked says.
func silence(stations int, linked func(a, b shar.ID) bool) *stationtest.Mesh {
	m, cut := stationtest.New(stations), false
	m.Passes = func(from, to shar.ID, _ []byte) bool {
		return linked(min(from, to), max(from, to)) && (!cut || from+to != 3)
	}
	m.Run(5 * time.Second)
	for i := range 50 {
		cut = i >= 20
		m.Nodes[0].Send(2, stationtest.Packet(i, 64))
		m.Run(20 * time.Millisecond)
	}
	return m
}

func TestASilentLinkIsGoneRoundWithNoMessage(t *testing.T) {
	m := silence(5, func(a, b shar.ID) bool { return b-a == 1 || b-a == 4 })
	a := m.Nodes[0]
	if got := entryFor(a, 2).Detour; !slices.Equal(got, []shar.ID{5, 4, 3, 2}) {
		t.Errorf("the detour on a ring of five is %v", got)
	}
	if got := entryFor(a, 5).Detour; got != nil {
		t.Errorf("a route that does not use the link has the detour %v", got)
	}
	if got := len(m.Nodes[1].Delivered); got != 50 || a.Count(tally.LinksSuspected) != 0 {
		t.Errorf("%d of 50 packets arrived, and %d links were advertised as gone", got, a.Count(tally.LinksSuspected))
	}
}

func TestTheOnlyLinkStaysInUseWhileSilent(t *testing.T) {
	m := silence(3, func(a, b shar.ID) bool { return b-a == 1 })
	if e := entryFor(m.Nodes[0], 2); e.Detour != nil || !e.Adjacency.Peek().Silent {
		t.Errorf("got %+v", e)
	}
}

func TestARouteThroughACrowdSkipsToTheStationThatLeadsOut(t *testing.T) {
	const door, outside = 24, 25
	m := stationtest.New(outside)
	m.Passes = func(from, to shar.ID, _ []byte) bool { return max(from, to) < outside || min(from, to) == door }
	m.Run(10 * time.Second)
	skipping := 0
	for _, n := range m.Nodes[:door-1] {
		e := entryFor(n, outside)
		switch n.Plane.FIB().Heard[door] {
		case e.Adjacency:
		case e.Shortcuts[0].Adjacency:
			skipping++
		default:
			t.Errorf("station %v does not send straight to %d", n.Self().ID, door)
		}
	}
	if skipping == 0 {
		t.Error("every station is adjacent to the one that leads out, so no shortcut was tried")
	}
}

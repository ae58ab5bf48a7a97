package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestNeighborsAreBounded(t *testing.T) {
	m := stationtest.New(1)
	a, id := m.Nodes[0], shar.ID(1)
	for round, want := range []int{1024, 2048, 2048} {
		for range 1100 {
			id++
			a.Greet(id, shar.Station{ID: id, Life: 1}, 1)
		}
		if held, refused := len(a.Links.Neighbors(0)), int(a.Count(tally.LimitNeighbors)); held != want || held+refused != 1100*(round+1) {
			t.Fatalf("it holds %d and has refused %d, and should hold %d", held, refused, want)
		}
		a.Links.PretendLinked()
		m.Now += 10 * time.Second // so that the limit on new paths a second is not what is met
	}
}

func TestPathsAreBoundedAndAWorkingOneStays(t *testing.T) {
	m, a, b := stationtest.Pair()
	for from := range shar.ID(20) {
		a.Greet(100+from, b.Self(), 1000)
	}
	if paths := len(a.Neighbors()[0].Paths); paths > 8 {
		t.Errorf("it holds %d paths", paths)
	}
	a.Send(2, stationtest.Packet(1, 40))
	if m.Run(time.Second); len(b.Delivered) != 1 || a.Count(tally.LinksSuspected) != 0 {
		t.Error("the path that worked was pushed out")
	}
}

func TestHandshakesAreBounded(t *testing.T) {
	m := stationtest.New(2)
	b := m.Nodes[1]
	b.Links.SpendHandshakes(m.Now)
	if m.Now += time.Second; b.Links.SpendHandshakes(m.Now) != 200 {
		t.Error("it does not allow 200 a second")
	}
	m.Passes = func(_, _ shar.ID, d []byte) bool {
		if d[0] == wire.DatagramResponse {
			t.Fatal("it answered beyond the limit")
		}
		b.Links.SpendHandshakes(m.Now)
		return true
	}
	if m.Run(2 * time.Second); b.Count(tally.LimitHandshakes) == 0 {
		t.Error("no refusal was counted")
	}
	m.Passes = nil
	if m.Run(20 * time.Second); b.Count(tally.LinksOpened) != 1 {
		t.Error("no link opened after the flood")
	}
}

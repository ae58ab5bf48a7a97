package world

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/topology"
)

func eachQueue(t *testing.T, test func(*testing.T, engine.Queue)) {
	t.Parallel()
	for name, queue := range map[string]engine.Queue{"fq": engine.FQ, "fifo": engine.FIFO} {
		t.Run(name, func(t *testing.T) { test(t, queue) })
	}
}

// star has the relay 2, with the others around it.
func star(nodes int) *topology.Graph {
	g := must(topology.Load("line:3", 1))
	for i := 3; i < nodes; i++ {
		g.Nodes, g.Links = append(g.Nodes, topology.Node{ID: g.Nodes[i-1].ID + 1}), append(g.Links, topology.Link{A: 1, B: i})
	}
	return g
}

func (l *load) want(t *testing.T, median time.Duration) {
	t.Helper()
	t.Logf("pings take %v, and %d of %d are answered", l.median(), l.arrived, l.tried)
	if l.median() > median || 100*l.arrived < 98*l.tried {
		t.Errorf("pings must take at most %v, and under 2%% be lost", median)
	}
}

func (l *load) wantMbps(t *testing.T, least float64) {
	t.Helper()
	t.Logf("goodput is %.2f Mbit/s, with %d packets out of order", l.mbps(), l.disordered)
	if l.mbps() < least || l.disordered > 0 {
		t.Errorf("goodput must be %v Mbit/s, all in order", least)
	}
}

func TestPingsPassABulkFlow(t *testing.T) {
	eachQueue(t, func(t *testing.T, queue engine.Queue) {
		m := newLoaded(t, must(topology.Load("line:4", 1)), queue, nil)
		flow, ping := m.add(bulk, 1, 4, 0), m.add(pings, 1, 4, 50*time.Millisecond)
		m.measure()
		ping.want(t, 27*time.Millisecond)
		flow.wantMbps(t, 3.6)
	})
}

func TestASlowNeighborHoldsUpNoOther(t *testing.T) {
	eachQueue(t, func(t *testing.T, queue engine.Queue) {
		m := newLoaded(t, star(4), queue, func(from int, e *engine.Edge) {
			if from == 3 || e.To == 3 {
				e.Mbps = 1
			}
		})
		flow, ping := m.add(flood, 1, 4, 8*time.Millisecond/3), m.add(pings, 1, 3, 50*time.Millisecond)
		m.measure()
		ping.want(t, 60*time.Millisecond)
		flow.wantMbps(t, 0.5)
	})
}

func TestLossOnEachHopIsRepairedThere(t *testing.T) {
	t.Parallel()
	m := newLoaded(t, must(topology.Load("line:5", 1)), engine.FQ, nil)
	m.Radio.Attempts = 1
	m.EditAll(func(_ int, e *engine.Edge) { e.Loss = 0.1 })
	flow, ping := m.add(bulk, 1, 5, 0), m.add(pings, 1, 5, 50*time.Millisecond)
	m.measure()
	ping.want(t, 100*time.Millisecond)
	flow.wantMbps(t, 2.5)
}

func TestFlowsShareARelay(t *testing.T) {
	t.Parallel()
	m := newLoaded(t, star(6), engine.FQ, nil)
	for _, from := range []int{0, 3, 4, 5} {
		m.add(bulk, m.ID(from), 3, 0)
	}
	m.measure()
	for _, l := range m.loads {
		l.wantMbps(t, 1)
	}
}

func TestECNIsMarkedInPlaceOfADrop(t *testing.T) {
	t.Parallel()
	m := newLoaded(t, must(topology.Load("line:4", 1)), engine.FIFO, nil)
	flow := m.add(bulk, 1, 4, 0)
	flow.class = 2
	m.measure()
	before, all := flow.top, flow.arrived
	m.Run(measured)
	if lost := flow.top - before - (flow.arrived - all); flow.marked == 0 || lost > 0 {
		t.Errorf("%d packets were marked, and %d lost", flow.marked, lost)
	}
}

func TestClassesWeighButStarveNobody(t *testing.T) {
	t.Parallel()
	m := newLoaded(t, must(topology.Load("line:2", 1)), engine.FQ, nil)
	for _, dscp := range []byte{8, 0, 56} {
		m.add(flood, 1, 2, 500*time.Microsecond).class = dscp << 2
	}
	m.measure()
	low, usual, high := m.loads[0].arrived, m.loads[1].arrived, m.loads[2].arrived
	if low == 0 || usual < 3*low || high < 3*usual {
		t.Errorf("CS1, no class and CS7 had %d, %d and %d packets through", low, usual, high)
	}
	if share := m.ControlAirtime().Worst; share > 0.02 {
		t.Errorf("%.0f%% of the air went in the class of control", 100*share)
	}
}

// Package world is a simulated mesh: a topology, a protocol in each place, the
// things that can happen to them, and the measures taken from outside.
package world

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	// step is how often the world acts: flows send, and walkers move.
	step = 20 * time.Millisecond
	// startSpread is the time over which the stations of a cold start come up.
	startSpread = 100 * time.Millisecond
)

// Config sets a world up.
type Config struct {
	Graph    *topology.Graph
	Protocol Protocol
	// Periodic says that the protocol sends routing messages on a timer.
	Periodic bool
	Radio    *engine.Radio
	// Mbps and Delay are those of links that have none of their own, without a radio.
	Mbps     float64
	Delay    time.Duration
	Host     Host
	Fanout   int
	Seed     uint64
	Lossless bool
	// PacketSize is the size of the packets of flows, if not the default.
	PacketSize int
	// Progress, if set, is called at each step of the virtual clock.
	Progress func(elapsed time.Duration)
}

// World is one simulation. Places are numbered as the graph's nodes are.
type World struct {
	Config
	Engine *engine.Engine
	// Rand is for choosing what happens. The nodes never see it.
	Rand *rand.Rand

	ctx     context.Context
	places  []place
	flows   []*Flow
	running []int         // the flows that go on sending
	sentAt  time.Duration // of the last packet
	walk    walk
	// component labels the running places that can reach each other. It is nil
	// after a change.
	component []int
	meter     meter
}

type place struct {
	id    shar.ID
	node  Node // nil while it is dead
	lives uint64
	x, y  float64
}

// New builds the mesh, with no station started. When ctx ends, the clock stops.
func New(ctx context.Context, cfg Config) *World {
	g := cfg.Graph
	w := &World{
		Config: cfg, ctx: ctx, Engine: engine.New(len(g.Nodes), cfg.Seed, cfg.Radio),
		Rand: rand.New(rand.NewPCG(cfg.Seed, 1<<63)), places: make([]place, len(g.Nodes)),
	}
	w.Engine.Mbps, w.Engine.Delay = cfg.Mbps, cfg.Delay
	w.Engine.Limit(cfg.Host.CPU)
	for i, n := range g.Nodes {
		w.places[i] = place{id: n.ID, x: n.X, y: n.Y}
	}
	connect := func(from int, e engine.Edge) {
		if cfg.Lossless {
			e.Loss = 0
		}
		e.BroadcastLoss = e.Loss
		*w.Engine.Port(from).Connect(e.To) = e
	}
	for _, l := range g.Links {
		connect(l.A, engine.Edge{To: l.B, Loss: l.LossAB, Cost: l.CostAB, Mbps: l.MbpsAB, Delay: l.DelayAB})
		connect(l.B, engine.Edge{To: l.A, Loss: l.LossBA, Cost: l.CostBA, Mbps: l.MbpsBA, Delay: l.DelayBA})
	}
	w.Mark()
	return w
}

// Again builds the same mesh anew.
func (w *World) Again() *World { return New(w.ctx, w.Config) }

// Len returns the number of places.
func (w *World) Len() int { return len(w.places) }

// ID returns the ID that a place runs with.
func (w *World) ID(place int) shar.ID { return w.places[place].id }

// Running reports whether a place has a node that is not frozen.
func (w *World) Running(place int) bool { return w.Engine.Port(place).Running() }

// Live lists the running places.
func (w *World) Live() []int {
	var live []int
	for i := range w.places {
		if w.Running(i) {
			live = append(live, i)
		}
	}
	return live
}

// Interrupted reports whether the clock has been stopped from outside.
func (w *World) Interrupted() bool { return w.ctx.Err() != nil }

// StartAll is a cold start: every place comes up within a tenth of a second.
func (w *World) StartAll() {
	for _, i := range w.Rand.Perm(w.Len()) {
		w.Start(i, w.ID(i))
		w.Engine.Run(startSpread / time.Duration(w.Len()))
	}
}

// Start starts a new life in a place, ending any that was there.
func (w *World) Start(i int, id shar.ID) {
	w.Kill(i)
	p, port := &w.places[i], w.Engine.Port(i)
	p.id, p.lives = id, p.lives+1
	setup := Setup{Now: w.Engine.Now(), ID: id, Name: w.nameOf(i), Port: port}
	setup.Wireless = port.OnRadio() && !w.Host.LooksLikeCable
	setup.NoDriverStats = w.Host.NoDriverStats || w.Host.LooksLikeCable
	for k, n := range []uint64{w.Seed, uint64(i), p.lives} {
		binary.BigEndian.PutUint64(setup.Seed[8*k:], n)
	}
	setup.Deliver = func(packet []byte, hops int) { w.delivered(i, packet, hops) }
	setup.Undeliverable = func(packet []byte) { w.bounced(i, packet) }
	p.node = w.Protocol(setup)
	port.Attach(p.node)
	port.Do(func(time.Duration) {})
}

// Kill ends a place's life without a word.
func (w *World) Kill(i int) {
	w.meter.retire(i, w.places[i].node)
	w.places[i].node, w.component = nil, nil
	w.Engine.Port(i).Attach(nil)
}

// Stop ends it cleanly.
func (w *World) Stop(i int) {
	w.withdrawName(i)
	w.Engine.Port(i).Do(func(now time.Duration) { w.places[i].node.Stop(now) })
	w.Kill(i)
}

// Freeze puts a place to sleep.
func (w *World) Freeze(i int) {
	w.Engine.Port(i).Freeze()
	w.component = nil
}

// Thaw wakes it. Its clock may or may not have run.
func (w *World) Thaw(i int, clockRan bool) {
	if port := w.Engine.Port(i); w.places[i].node != nil && !port.Running() {
		port.Thaw(clockRan)
		port.Do(w.places[i].node.Resume)
		w.component = nil
	}
}

// Edit changes the link from a to b, and reports whether there is one.
func (w *World) Edit(a, b int, change func(*engine.Edge)) bool {
	e := w.Engine.Port(a).Edge(b)
	if e != nil {
		change(e)
		w.component = nil
	}
	return e != nil
}

// EditAll changes every link, in each direction.
func (w *World) EditAll(change func(from int, e *engine.Edge)) {
	for i := range w.places {
		edges := w.Engine.Port(i).Edges()
		for k := range edges {
			change(i, &edges[k])
		}
	}
	w.component = nil
}

// SetCut cuts or heals a link in both directions.
func (w *World) SetCut(a, b int, cut bool) bool {
	set := func(e *engine.Edge) { e.Cut = cut }
	return w.Edit(a, b, set) && w.Edit(b, a, set)
}

// Split cuts every link between the half of the mesh that is nearest to a random
// far end of it, and the rest.
func (w *World) Split() {
	live := w.Live()
	if len(live) == 0 {
		return
	}
	order, _ := w.search(live[w.Rand.IntN(len(live))])
	order, _ = w.search(order[len(order)-1])
	near := make([]bool, w.Len())
	for _, i := range order[:len(order)/2] {
		near[i] = true
	}
	w.EditAll(func(from int, e *engine.Edge) { e.Cut = e.Cut || near[from] != near[e.To] })
}

// Run advances the clock, with flows sending and walkers moving.
func (w *World) Run(d time.Duration) {
	for end := w.Engine.Now() + d; w.Engine.Now() < end && !w.Interrupted(); {
		w.moveWalkers()
		w.feedFlows()
		w.Engine.Run(min(step, end-w.Engine.Now()))
		if w.Progress != nil {
			w.Progress(w.Engine.Now() - engine.Start)
		}
	}
}

// TopRank returns the highest rank among the running stations.
func (w *World) TopRank() (top int) {
	for _, i := range w.Live() {
		top = max(top, w.ID(i).Rank(w.Fanout))
	}
	return top
}

// Pick draws a running station of a rank, or of any if that is negative.
func (w *World) Pick(rank int) (int, bool) {
	var fit []int
	for _, i := range w.Live() {
		if rank < 0 || w.ID(i).Rank(w.Fanout) == rank {
			fit = append(fit, i)
		}
	}
	if len(fit) == 0 {
		return 0, false
	}
	return fit[w.Rand.IntN(len(fit))], true
}

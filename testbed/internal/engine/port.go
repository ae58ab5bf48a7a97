package engine

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// Edge is one direction of a link.
type Edge struct {
	To int
	// Loss is the share of unicast frames that the receiver misses, and
	// BroadcastLoss that of broadcasts.
	Loss, BroadcastLoss float64
	// Cost is what the sender's driver reports, relative to a cable. 0 is nothing.
	Cost float64
	// Mbps is its bit rate and Delay its one-way delay. 0 is the radio's, or without
	// one the engine's.
	Mbps  float64
	Delay time.Duration
	// Cut loses every frame, in silence.
	Cut bool
	// Data counts the data frames that were sent over it.
	Data uint64

	attempts, failures float64          // recent ones, under the radio model
	leaving            *[]time.Duration // when each waiting frame will have left, without a radio
}

// Port is one place in the mesh, and its node's only way to the others. Apart
// from sending, its methods are for use between calls of Run.
type Port struct {
	// Frames and Bytes count what was sent, a broadcast once and a retry again.
	Frames, Bytes uint64
	// Dropped counts the frames that its queues dropped.
	Dropped uint64
	// Headers is what the layers below the node add to each of its frames.
	Headers int

	engine *Engine
	index  int
	shard  int
	mac    mac
	edges  []Edge // by To
	random rand.PCG
	seq    uint64

	stalledUntil time.Duration
	held         []event       // arrivals during the stall
	inbox        []event       // what waits for the processor
	scheduled    bool          // it has a core, or waits for one
	ran          time.Duration // since it got the core

	node   Node
	acked  Acked
	now    time.Duration
	timer  time.Duration
	spins  int
	frozen time.Duration // since when, or 0
	behind time.Duration // how far the node's clock is behind the engine's
}

// Edges lists the links from this place, by receiver. The caller may change all
// of an edge but To.
func (p *Port) Edges() []Edge { return p.edges }

func (p *Port) find(to int) (int, bool) {
	return slices.BinarySearchFunc(p.edges, to, func(e Edge, to int) int { return e.To - to })
}

// Edge returns the link to a place, or nil.
func (p *Port) Edge(to int) *Edge {
	if i, ok := p.find(to); ok {
		return &p.edges[i]
	}
	return nil
}

// Connect returns the link to a place, new and clean if there was none.
func (p *Port) Connect(to int) *Edge {
	i, ok := p.find(to)
	if !ok {
		p.edges = slices.Insert(p.edges, i, Edge{To: to})
	}
	return &p.edges[i]
}

// Disconnect removes the links that match.
func (p *Port) Disconnect(match func(Edge) bool) { p.edges = slices.DeleteFunc(p.edges, match) }

// Attach puts a node in the place, or with nil empties it.
func (p *Port) Attach(n Node) {
	p.node, p.timer, p.frozen, p.behind = n, 0, 0, 0
	p.held, p.inbox = nil, nil
	p.acked, _ = n.(Acked)
}

// Running reports whether the place has a node that is not frozen.
func (p *Port) Running() bool { return p.node != nil && p.frozen == 0 }

// Freeze stops the node: it hears nothing, and its timers wait.
func (p *Port) Freeze() {
	if p.Running() {
		p.frozen = p.engine.now
	}
}

// Thaw lets a frozen node go on. Its clock may have stood still meanwhile.
func (p *Port) Thaw(clockRan bool) {
	if p.frozen != 0 && !clockRan {
		p.behind += p.engine.now - p.frozen
	}
	p.frozen, p.timer = 0, 0
	p.Do(func(time.Duration) {})
}

// Do calls into a running node from outside, with the time on the node's clock.
func (p *Port) Do(call func(now time.Duration)) {
	if p.Running() {
		p.now = p.engine.now
		call(p.now - p.behind)
		p.tick()
	}
}

// Now returns the engine's time as of the call into the node that is under way.
func (p *Port) Now() time.Duration { return p.now }

// Index returns the number of the place.
func (p *Port) Index() int { return p.index }

func (p *Port) handle(ev *event) {
	switch {
	case ev.kind == stallEnd:
		p.endStall(ev.at)
	case ev.kind == served:
		p.serve(ev.at)
	case !p.Running(), ev.kind == timer && ev.at != p.timer, ev.kind == arrival && p.hold(ev):
	case p.engine.cpu.PerEvent != 0:
		p.await(ev)
	default:
		p.call(ev)
	}
}

// call hands an event to the node.
func (p *Port) call(ev *event) {
	if p.spins++; ev.at != p.now || ev.kind != timer {
		p.spins = 0
	} else if p.spins > maxSpins {
		panic(fmt.Sprintf("node %d asks for ever to be called at %v", p.index, p.now))
	}
	p.now = ev.at
	switch {
	case ev.kind == timer:
		p.timer = 0
	case ev.kind == arrival:
		p.node.Receive(p.now-p.behind, int(ev.from), ev.frame)
	case p.acked != nil:
		p.acked.Sent(p.now-p.behind, int(ev.peer), int(ev.attempts), ev.arrived)
	}
	p.tick()
}

func (p *Port) tick() {
	next := p.node.Tick(p.now - p.behind)
	if at := max(next+p.behind, p.now); next != 0 && (p.timer == 0 || at < p.timer) {
		p.timer = at
		p.schedule(event{kind: timer, at: at}, p.index)
	}
}

func (p *Port) schedule(ev event, to int) {
	e := p.engine
	p.seq++
	ev.from, ev.to, ev.seq = int32(p.index), int32(to), p.seq
	s := &e.shards[p.shard]
	if to == p.index || e.serial {
		s.add(ev)
		return
	}
	box := &s.outbox[e.turn][to%shards]
	*box = append(*box, ev)
	if s.first == 0 || ev.at < s.first {
		s.first = ev.at
	}
}

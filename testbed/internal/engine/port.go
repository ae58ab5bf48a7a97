package engine

import (
	"bytes"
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
	// Cut loses every frame, in silence.
	Cut bool
}

// Port is one place in the mesh, and its node's only way to the others. Apart
// from sending, its methods are for use between calls of Run.
type Port struct {
	// Frames and Bytes count what was sent, a broadcast once.
	Frames, Bytes uint64

	engine *Engine
	index  int
	edges  []Edge // by To
	random rand.PCG
	seq    uint64

	node   Node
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
func (p *Port) Attach(n Node) { p.node, p.timer, p.frozen, p.behind = n, 0, 0, 0 }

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

func (p *Port) handle(ev *event) {
	if !p.Running() || (ev.frame == nil && ev.at != p.timer) {
		return
	}
	if p.spins++; ev.at != p.now || ev.frame != nil {
		p.spins = 0
	} else if p.spins > maxSpins {
		panic(fmt.Sprintf("node %d asks for ever to be called at %v", p.index, p.now))
	}
	p.now = ev.at
	if ev.frame == nil {
		p.timer = 0
	} else {
		p.node.Receive(p.now-p.behind, int(ev.from), ev.frame)
	}
	p.tick()
}

func (p *Port) tick() {
	next := p.node.Tick(p.now - p.behind)
	if at := max(next+p.behind, p.now); next != 0 && (p.timer == 0 || at < p.timer) {
		p.timer = at
		p.seq++
		p.engine.shards[p.index%shards].queue.push(event{at: at, from: int32(p.index), to: int32(p.index), seq: p.seq})
	}
}

// Unicast sends a copy of a frame to one place. Nothing says whether it arrived.
func (p *Port) Unicast(to int, frame []byte) {
	p.Frames, p.Bytes = p.Frames+1, p.Bytes+uint64(len(frame))
	if e := p.Edge(to); e != nil && p.arrives(e, e.Loss) {
		p.carry(to, bytes.Clone(frame))
	}
}

// Broadcast sends a copy of a frame to every place in range.
func (p *Port) Broadcast(frame []byte) {
	p.Frames, p.Bytes = p.Frames+1, p.Bytes+uint64(len(frame))
	frame = bytes.Clone(frame)
	for i := range p.edges {
		if e := &p.edges[i]; p.arrives(e, e.BroadcastLoss) {
			p.carry(e.To, frame)
		}
	}
}

func (p *Port) chance(share float64) bool {
	return share > 0 && float64(p.random.Uint64()>>11)/(1<<53) < share
}

func (p *Port) arrives(e *Edge, loss float64) bool { return !e.Cut && !p.chance(loss) }

func (p *Port) carry(to int, frame []byte) {
	if p.chance(p.engine.Duplicate) {
		p.post(to, bytes.Clone(frame))
	}
	p.post(to, frame)
}

func (p *Port) post(to int, frame []byte) {
	e := p.engine
	// Links differ a little, so that the mesh does not run in lockstep.
	at := p.now + Latency + time.Duration(uint32(p.index+1)*uint32(to+1)*0x9e3779b1>>8)%(Latency/4)
	if e.Jitter > 0 {
		at += time.Duration(p.random.Uint64() % uint64(e.Jitter))
	}
	p.seq++
	s := &e.shards[p.index%shards]
	box := &s.outbox[e.turn][to%shards]
	*box = append(*box, event{at: at, from: int32(p.index), to: int32(to), seq: p.seq, frame: frame})
	if s.first == 0 || at < s.first {
		s.first = at
	}
}

// Index returns the number of the place.
func (p *Port) Index() int { return p.index }

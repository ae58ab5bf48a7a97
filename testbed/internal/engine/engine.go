// Package engine is the simulator's virtual clock and its air. It knows no
// protocol: nodes get the frames that reach them, and the time, and nothing else.
//
// No frame takes less than Latency, so within one such window no node can affect
// another, and nodes run on all cores. Events are ordered by time, sender and
// the sender's own count, and each node draws its own losses, so a seed replays
// exactly on any number of cores.
package engine

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// Latency is the least time that a frame takes. Each link adds up to a quarter.
const Latency = time.Millisecond

// Start is the time at which a simulation begins. Nodes use 0 for "never".
const Start = time.Second

const (
	shards = 8
	// crowded is how many events in a window are worth a second core.
	crowded = 48
	// maxSpins bounds the ticks of one node at one instant. More is a bug in it.
	maxSpins = 1000
)

// Node is a station of any protocol.
type Node interface {
	// Receive takes a frame from a neighbour. A unicast frame is its own, to change
	// or to give to spare.Put, but it shares a broadcast with the other receivers.
	Receive(now time.Duration, from int, frame []byte)
	// Tick is called after anything else, and at the time that it last returned,
	// unless that is 0.
	Tick(now time.Duration) time.Duration
}

// Acked is a node whose driver tells it the fate of each unicast frame, as an
// 802.11 driver does from the acknowledgements.
type Acked interface {
	Sent(now time.Duration, to, attempts int, arrived bool)
}

// Engine holds a fixed number of places, each empty or with a node.
type Engine struct {
	ports  []*Port
	shards [shards]shard
	now    time.Duration
	turn   int // which of each shard's two sets of outboxes is being filled
	busy   bool
	radio  *Radio
	turns  turns
	cpu    processor
	// serial says that places affect each other at once, and so are all in shard 0.
	serial bool

	// Mbps and Delay are those of links that have none of their own, when there is no
	// radio. With the rate 0, frames do not wait for each other.
	Mbps  float64
	Delay time.Duration
	// Duplicate is the share of frames that arrive twice, and Jitter the most
	// that a frame is delayed beyond its link's time, which reorders frames.
	Duplicate float64
	Jitter    time.Duration
}

// New returns an engine with n empty places and no links. With a radio, places
// share the air, and so one core.
func New(n int, seed uint64, radio *Radio) *Engine {
	e := &Engine{now: Start, radio: radio, serial: radio != nil, ports: make([]*Port, n), turns: newTurns(n)}
	for i := range e.ports {
		e.ports[i] = &Port{engine: e, index: i}
		if radio == nil {
			e.ports[i].shard = i % shards
		}
		e.ports[i].random.Seed(seed, uint64(i))
	}
	return e
}

// Now returns the virtual time between calls of Run.
func (e *Engine) Now() time.Duration { return e.now }

// Port returns a place.
func (e *Engine) Port(i int) *Port { return e.ports[i] }

// Next returns the time of the next event, if there is one. Run handles the events
// before its end, so it must go past that time.
func (e *Engine) Next() (time.Duration, bool) {
	next := e.turns.earliest()
	for i := range e.shards {
		s := &e.shards[i]
		if s.first != 0 {
			next = min(next, s.first)
		}
		if len(s.queue) > 0 {
			next = min(next, s.queue[0].at)
		}
	}
	return next, next != never
}

// Run advances the clock.
func (e *Engine) Run(d time.Duration) {
	until := e.now + d
	if e.serial {
		e.runSerial(until)
	}
	for start, _ := e.Next(); start < until; start, _ = e.Next() {
		e.window(min(start+Latency, until))
	}
	e.now = until
}

func (e *Engine) runSerial(until time.Duration) {
	for q := &e.shards[0].queue; ; {
		switch turn := e.turns.earliest(); {
		case len(*q) > 0 && (*q)[0].at < until && (*q)[0].at <= turn:
			ev := q.pop()
			e.ports[ev.to].handle(&ev)
		case turn < until:
			p := e.ports[e.turns.winner()]
			p.now = turn
			p.contend()
		default:
			return
		}
	}
}

func (e *Engine) window(end time.Duration) {
	e.turn ^= 1
	var next atomic.Int32
	work := func() {
		for i := next.Add(1) - 1; i < shards; i = next.Add(1) - 1 {
			e.runShard(int(i), end)
		}
	}
	var wg sync.WaitGroup
	if e.busy {
		for range min(runtime.GOMAXPROCS(0), shards) - 1 {
			wg.Go(work)
		}
	}
	work()
	wg.Wait()
	count := 0
	for i := range e.shards {
		count += len(e.shards[i].batch)
	}
	e.busy = count >= crowded
}

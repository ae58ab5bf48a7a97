package engine

import (
	"cmp"
	"time"
)

// Radio is a model of shared air. A frame takes its airtime, during which nobody
// in range of its sender, or of a unicast frame's receiver, may start another. That
// is carrier sense with perfect RTS and CTS: frames wait, but never collide.
type Radio struct {
	// A broadcast goes at BroadcastMbps, or at the rate of the sender's slowest link.
	Mbps, BroadcastMbps float64
	// Overhead is the time of channel access, preamble and acknowledgement.
	Overhead time.Duration
	// Attempts is how often a unicast frame is tried. A broadcast is sent once.
	Attempts int
	// Delay is added to each frame, one way. It does not occupy the air.
	Delay time.Duration
	Queue Queue
}

// DefaultRadio is 802.11a, with its short retry limit.
var DefaultRadio = Radio{Mbps: 24, BroadcastMbps: 6, Overhead: 185 * time.Microsecond, Attempts: 7}

// NewRadio returns DefaultRadio with another rate, unless that is 0.
func NewRadio(mbps float64, delay time.Duration, queue Queue) *Radio {
	r := DefaultRadio
	r.Mbps, r.Delay, r.Queue = cmp.Or(mbps, r.Mbps), delay, queue
	r.BroadcastMbps = min(r.Mbps, r.BroadcastMbps)
	return &r
}

const (
	// backoff is the longest random wait for air that has become free.
	backoff = 15 * 9 * time.Microsecond
	// A driver's statistics mean something after fewAttempts, and cover manyAttempts.
	fewAttempts, manyAttempts = 32, 256
)

// Airtime is time for which the air was taken. Frames that overlap count once.
type Airtime struct{ Control, Data time.Duration }

type mac struct {
	busyUntil time.Duration
	// backingOff says that the port's turn is the end of a backoff. If not, it has no
	// turn, or one at the end of a receiver's stall.
	backingOff bool
	airtime    Airtime
	sending    *queued
	queue      txQueue
	// parked are the frames whose receivers were stalled when their turn came.
	parked []*queued
}

// OnRadio reports whether places share the air.
func (p *Port) OnRadio() bool { return p.engine.radio != nil }

// Airtime returns for how long the air around the place has been taken, by its own
// frames and by those that it had to wait for. A frame counts when it starts.
func (p *Port) Airtime() Airtime { return p.mac.airtime }

// Statistics returns the bit rate of a link and the share of its recent attempts
// that failed, if there is a radio and it has tried enough.
func (p *Port) Statistics(e *Edge) (mbps, failing float64, ok bool) {
	if p.engine.radio == nil {
		return 0, 0, false
	}
	if e.attempts >= fewAttempts {
		failing = e.failures / e.attempts
	}
	return cmp.Or(e.Mbps, p.engine.radio.Mbps), failing, true
}

func (p *Port) enqueue(q *queued) {
	q.since = p.now
	p.Dropped += p.mac.queue.push(q, p.engine.radio.Queue)
	if !p.mac.backingOff {
		p.waitForAir(p.now)
	}
}

func (p *Port) waitForAir(until time.Duration) {
	p.mac.backingOff = true
	p.engine.turns.set(p.index, until+1+time.Duration(p.random.Uint64()%uint64(backoff)))
}

// contend sends the next frame if the air is free.
func (p *Port) contend() {
	m, radio := &p.mac, p.engine.radio
	if free := max(m.busyUntil, p.stalledUntil); free > p.now {
		p.waitForAir(free)
		return
	}
	q, retryAt := p.nextFrame()
	if q == nil {
		m.backingOff = false
		p.engine.turns.set(p.index, retryAt)
		return
	}
	var e *Edge
	mbps := radio.Mbps
	if q.to == Everyone {
		mbps = p.broadcastMbps()
	} else if e = p.Edge(q.to); e != nil {
		if free := p.engine.ports[q.to].mac.busyUntil; !e.Cut && free > p.now {
			p.waitForAir(free)
			return
		}
		mbps = cmp.Or(e.Mbps, mbps)
	}
	took := radio.Overhead + p.bitTime(q.frame, mbps)
	p.count(q.frame)
	p.waitForAir(p.now + took)
	p.occupy(p.now, took, q.class)
	if q.to == Everyone {
		for i := range p.edges {
			if e := &p.edges[i]; p.arrives(e, e.BroadcastLoss) {
				p.carry(e.To, q.frame, took+cmp.Or(e.Delay, radio.Delay))
			}
		}
		m.sending = nil
	} else if p.attempt(q, e, took) {
		m.sending = nil
	}
}

func (p *Port) broadcastMbps() float64 {
	mbps := p.engine.radio.BroadcastMbps
	for i := range p.edges {
		if e := &p.edges[i]; e.Mbps != 0 && !e.Cut {
			mbps = min(mbps, e.Mbps)
		}
	}
	return mbps
}

// attempt reports whether the frame is done with.
func (p *Port) attempt(q *queued, e *Edge, took time.Duration) bool {
	q.attempts++
	arrived := e != nil && p.arrives(e, e.Loss)
	if e != nil {
		const keep = 1 - 1.0/manyAttempts
		if e.attempts, e.failures = e.attempts*keep+1, e.failures*keep; !arrived {
			e.failures++
		}
	}
	if arrived {
		p.engine.ports[q.to].occupy(p.now, took, q.class)
		p.carry(q.to, q.frame, took+cmp.Or(e.Delay, p.engine.radio.Delay))
	} else if q.attempts < p.engine.radio.Attempts {
		return false
	}
	p.report(q.to, q.attempts, arrived, took)
	return true
}

func (p *Port) occupy(now, took time.Duration, class Class) {
	p.sense(now, now+took, class)
	for i := range p.edges {
		if e := &p.edges[i]; !e.Cut {
			p.engine.ports[e.To].sense(now, now+took, class)
		}
	}
}

// sense marks the air as busy. A port whose backoff would end meanwhile draws its
// next one now, which saves waking it to find that out.
func (p *Port) sense(now, until time.Duration, class Class) {
	m := &p.mac
	if until <= m.busyUntil {
		return
	}
	if more := until - max(now, m.busyUntil); class == Data {
		m.airtime.Data += more
	} else {
		m.airtime.Control += more
	}
	if m.busyUntil = until; m.backingOff && p.engine.turns.of(p.index) < until {
		p.waitForAir(until)
	}
}

package engine

import "time"

// Radio is a model of shared air. A frame takes its airtime, during which nobody
// in range of its sender, or of a unicast frame's receiver, may start another. That
// is carrier sense with perfect RTS and CTS: frames wait, but never collide.
type Radio struct {
	Mbps, BroadcastMbps float64
	// Overhead is the time of channel access, preamble and acknowledgement.
	Overhead time.Duration
	// Attempts is how often a unicast frame is tried. A broadcast is sent once.
	Attempts int
}

// DefaultRadio is 802.11a, with its short retry limit.
var DefaultRadio = Radio{Mbps: 24, BroadcastMbps: 6, Overhead: 185 * time.Microsecond, Attempts: 7}

const (
	// Frames that find their queue full are dropped.
	dataQueue    = 50
	controlQueue = 200
	// backoff is the longest random wait for air that has become free.
	backoff = 15 * 9 * time.Microsecond
	// A driver's statistics mean something after fewAttempts, and cover manyAttempts.
	fewAttempts, manyAttempts = 32, 256
)

type queued struct {
	to       int
	frame    []byte
	attempts int
}

type mac struct {
	control, data []queued
	sending       *queued
	waiting       bool // an airtime event is on its way
	busyUntil     time.Duration
}

// Statistics returns the bit rate of a link and the share of its recent attempts
// that failed, if there is a radio and it has tried enough.
func (p *Port) Statistics(e *Edge) (mbps, failing float64, ok bool) {
	if p.engine.radio == nil {
		return 0, 0, false
	}
	if e.attempts >= fewAttempts {
		failing = e.failures / e.attempts
	}
	return p.engine.radio.Mbps, failing, true
}

func (p *Port) enqueue(q queued, data bool) {
	switch m := &p.mac; {
	case data && len(m.data) < dataQueue:
		m.data = append(m.data, q)
	case !data && len(m.control) < controlQueue:
		m.control = append(m.control, q)
	}
	if !p.mac.waiting {
		p.waitForAir(p.now)
	}
}

func (p *Port) waitForAir(until time.Duration) {
	p.mac.waiting = true
	p.schedule(event{kind: airtime, at: until + 1 + time.Duration(p.random.Uint64()%uint64(backoff))}, p.index)
}

func (m *mac) next() *queued {
	for _, queue := range [...]*[]queued{&m.control, &m.data} {
		if m.sending == nil && len(*queue) > 0 {
			q := (*queue)[0]
			m.sending, *queue = &q, (*queue)[1:]
		}
	}
	return m.sending
}

// contend sends the next frame if the air is free.
func (p *Port) contend() {
	m, radio := &p.mac, p.engine.radio
	q := m.next()
	if m.waiting = false; q == nil {
		return
	}
	mbps, free := radio.BroadcastMbps, m.busyUntil
	var e *Edge
	if q.to != everyone {
		if mbps, e = radio.Mbps, p.Edge(q.to); e != nil && !e.Cut {
			free = max(free, p.engine.ports[q.to].mac.busyUntil)
		}
	}
	if free > p.now {
		p.waitForAir(free)
		return
	}
	took := radio.Overhead + time.Duration(float64(8*(len(q.frame)+p.Headers))/mbps*float64(time.Microsecond))
	p.count(q.frame)
	p.occupy(p.now + took)
	if q.to == everyone {
		p.spread(q.frame, func(int) time.Duration { return took })
		m.sending = nil
	} else if p.attempt(q, e, took) {
		m.sending = nil
	}
	p.waitForAir(p.now + took)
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
		p.engine.ports[q.to].occupy(p.now + took)
		p.carry(q.to, q.frame, took)
	} else if q.attempts < p.engine.radio.Attempts {
		return false
	}
	p.report(q.to, q.attempts, arrived, took)
	return true
}

func (p *Port) occupy(until time.Duration) {
	p.mac.busyUntil = max(p.mac.busyUntil, until)
	for _, e := range p.edges {
		if m := &p.engine.ports[e.To].mac; !e.Cut {
			m.busyUntil = max(m.busyUntil, until)
		}
	}
}

// OnRadio reports whether places share the air.
func (p *Port) OnRadio() bool { return p.engine.radio != nil }

package engine

import (
	"slices"
	"time"
)

// maxHeld bounds the frames that are kept for a stalled place.
const maxHeld = 4096

// Stall takes the place's radio off the channel for a time, as a scan does. Its own
// frames wait, unicast frames to it wait at their senders, and broadcasts reach it
// afterwards. The node goes on running.
func (p *Port) Stall(d time.Duration) {
	if until := p.engine.now + d; until > p.stalledUntil {
		p.stalledUntil = until
		p.schedule(event{kind: stallEnd, at: until}, p.index)
	}
}

// hold keeps a frame that arrives during a stall, or behind others that did.
func (p *Port) hold(ev *event) bool {
	if ev.at >= p.stalledUntil && len(p.held) == 0 {
		return false
	}
	if len(p.held) < maxHeld {
		p.held = append(p.held, *ev)
	}
	return true
}

func (p *Port) endStall(now time.Duration) {
	if now < p.stalledUntil {
		return // a longer one has replaced it
	}
	held := p.held
	p.held = nil
	for _, ev := range held {
		ev.at = now
		p.handle(&ev)
	}
}

// awayUntil returns the end of the stall of a frame's receiver, or 0.
func (p *Port) awayUntil(q *queued) time.Duration {
	if q.to != Everyone {
		if until := p.engine.ports[q.to].stalledUntil; until > p.now && p.Edge(q.to) != nil {
			return until
		}
	}
	return 0
}

// nextFrame returns the frame to send, or nil and when to look again. Frames for a
// stalled receiver are set aside under FQ, and block the queue under FIFO.
func (p *Port) nextFrame() (*queued, time.Duration) {
	m := &p.mac
	for {
		if m.sending == nil {
			var retryAt time.Duration
			if m.sending, retryAt = p.unpark(); m.sending == nil {
				m.sending = m.queue.pop(p.now, &p.Dropped)
			}
			if m.sending == nil {
				return nil, retryAt
			}
		}
		switch until := p.awayUntil(m.sending); {
		case until == 0:
			return m.sending, 0
		case p.engine.radio.Queue == FIFO:
			return nil, until
		case len(m.parked) < queueLimit:
			m.parked = append(m.parked, m.sending)
		default:
			p.Dropped++
		}
		m.sending = nil
	}
}

// unpark takes the first parked frame whose receiver is back, control before data,
// or returns when the first will be.
func (p *Port) unpark() (*queued, time.Duration) {
	parked, best, retryAt := p.mac.parked, -1, never
	for i, q := range parked {
		if until := p.awayUntil(q); until != 0 {
			retryAt = min(retryAt, until)
		} else if best < 0 || q.class < parked[best].class {
			best = i
		}
	}
	if best < 0 {
		return nil, retryAt
	}
	q := parked[best]
	p.mac.parked = slices.Delete(parked, best, best+1)
	return q, 0
}

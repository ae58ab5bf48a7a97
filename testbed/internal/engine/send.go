package engine

import (
	"bytes"
	"cmp"
	"time"

	"github.com/shar-mesh/shar/internal/core/spare"
)

// Everyone is the receiver of a broadcast.
const Everyone = -1

// Unicast sends a copy of a frame to one place.
func (p *Port) Unicast(to int, frame []byte, data bool) {
	if data {
		p.Send(to, frame, Data, 0)
	} else {
		p.Send(to, frame, Control, 0)
	}
}

// Broadcast sends a copy of a control frame to every place in range.
func (p *Port) Broadcast(frame []byte) { p.Send(Everyone, frame, Control, 0) }

// Send sends a copy of a frame to one place, or to Everyone. Under FQ, data frames
// with the same receiver and flow hash share a queue. Call it from the node, or in Do.
func (p *Port) Send(to int, frame []byte, class Class, flow uint32) {
	frame = append(spare.Get(len(frame)), frame...)
	e := p.Edge(to)
	if e != nil && class == Data {
		e.Data++
	}
	if p.engine.radio != nil {
		p.enqueue(&queued{to: to, frame: frame, class: class, flow: flow})
		return
	}
	p.count(frame)
	if to != Everyone {
		p.report(to, 1, e != nil && p.cross(e, frame, e.Loss), Latency)
		return
	}
	for i := range p.edges {
		p.cross(&p.edges[i], frame, p.edges[i].BroadcastLoss)
	}
}

// cross sends over a link that shares no air, and reports whether the frame will
// arrive. A link with a rate sends one frame at a time, first in, first out.
func (p *Port) cross(e *Edge, frame []byte, loss float64) bool {
	sent := max(p.now, p.stalledUntil)
	if mbps := cmp.Or(e.Mbps, p.engine.Mbps); mbps != 0 {
		if e.leaving == nil {
			e.leaving = new([]time.Duration)
		}
		for len(*e.leaving) > 0 && (*e.leaving)[0] <= p.now {
			shift(e.leaving)
		}
		if n := len(*e.leaving); n == queueLimit {
			p.Dropped++
			return false
		} else if n > 0 {
			sent = max(sent, (*e.leaving)[n-1])
		}
		sent += p.bitTime(frame, mbps)
		*e.leaving = append(*e.leaving, sent)
	}
	if !p.arrives(e, loss) {
		return false
	}
	p.carry(e.To, frame, sent-p.now+p.latency(e.To)+cmp.Or(e.Delay, p.engine.Delay))
	return true
}

func (p *Port) bitTime(frame []byte, mbps float64) time.Duration {
	return time.Duration(float64(8*(len(frame)+p.Headers)) / mbps * float64(time.Microsecond))
}

func (p *Port) count(frame []byte) {
	p.Frames, p.Bytes = p.Frames+1, p.Bytes+uint64(len(frame)+p.Headers)
}

func (p *Port) chance(share float64) bool {
	return share > 0 && float64(p.random.Uint64()>>11)/(1<<53) < share
}

// arrives reads whether the receiver runs, which changes only between calls of Run.
func (p *Port) arrives(e *Edge, loss float64) bool {
	return !e.Cut && !p.chance(loss) && (p.acked == nil && p.engine.radio == nil || p.engine.ports[e.To].Running())
}

// latency differs a little from link to link, so that the mesh is not in lockstep.
func (p *Port) latency(to int) time.Duration {
	return Latency + time.Duration(uint32(p.index+1)*uint32(to+1)*0x9e3779b1>>8)%(Latency/4)
}

func (p *Port) report(to, attempts int, arrived bool, after time.Duration) {
	if p.acked != nil {
		p.schedule(event{kind: status, at: p.now + after, peer: int32(to), attempts: uint8(attempts), arrived: arrived}, p.index)
	}
}

func (p *Port) carry(to int, frame []byte, delay time.Duration) {
	post := func(frame []byte) {
		at := p.now + delay
		if jitter := p.engine.Jitter; jitter > 0 {
			at += time.Duration(p.random.Uint64() % uint64(jitter))
		}
		p.schedule(event{kind: arrival, at: at, frame: frame}, to)
	}
	if p.chance(p.engine.Duplicate) {
		post(bytes.Clone(frame))
	}
	post(frame)
}

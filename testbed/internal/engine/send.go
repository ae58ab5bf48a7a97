package engine

import (
	"bytes"
	"time"
)

// everyone is the receiver of a broadcast.
const everyone = -1

// Unicast sends a copy of a frame to one place. Under the radio model, data waits
// behind all other frames.
func (p *Port) Unicast(to int, frame []byte, data bool) {
	e := p.Edge(to)
	if e != nil && data {
		e.Data++
	}
	if p.engine.radio != nil {
		p.enqueue(queued{to: to, frame: bytes.Clone(frame)}, data)
		return
	}
	p.count(frame)
	arrived := e != nil && p.arrives(e, e.Loss)
	if arrived {
		p.carry(to, bytes.Clone(frame), p.latency(to))
	}
	p.report(to, 1, arrived, Latency)
}

// Broadcast sends a copy of a frame to every place in range.
func (p *Port) Broadcast(frame []byte) {
	if frame = bytes.Clone(frame); p.engine.radio != nil {
		p.enqueue(queued{to: everyone, frame: frame}, false)
		return
	}
	p.count(frame)
	p.spread(frame, p.latency)
}

func (p *Port) spread(frame []byte, delay func(to int) time.Duration) {
	for i := range p.edges {
		if e := &p.edges[i]; p.arrives(e, e.BroadcastLoss) {
			p.carry(e.To, frame, delay(e.To))
		}
	}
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

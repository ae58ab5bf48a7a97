package world

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/topology"
)

// loaded is a mesh on shared air whose stations answer pings, and run a transport that
// behaves much as TCP does: it is clocked by acknowledgements, and yields to loss and to CE.
type loaded struct {
	*World
	hosts []*host
	loads []*load
}

type host struct {
	Node
	*loaded
	id    shar.ID
	inbox [][]byte
}

type loadKind int

const (
	pings loadKind = iota
	bulk
	flood
)

// load is one flow. Its packets are UDP over IPv4, with its index for a port.
type load struct {
	kind     loadKind
	from, to shar.ID
	every    time.Duration
	class    byte // DSCP and ECN

	nextAt                    time.Duration
	sent, acked, recover, top int
	window, threshold         float64
	congested                 bool

	tried, arrived, marked, disordered int
	times                              []time.Duration
}

func newLoaded(t *testing.T, g *topology.Graph, queue engine.Queue, edit func(from int, e *engine.Edge)) *loaded {
	t.Helper()
	m := &loaded{hosts: make([]*host, len(g.Nodes))}
	protocol := func(s Setup) Node {
		h := &host{loaded: m, id: s.ID}
		s.Deliver = func(packet []byte, _ int) { h.inbox = append(h.inbox, slices.Clone(packet)) }
		s.Undeliverable = func([]byte) {}
		h.Node, m.hosts[s.Port.Index()] = SHAR(shar.DefaultFanout, nil)(s), h
		return h
	}
	m.World = New(t.Context(), Config{Graph: g, Protocol: protocol, Radio: engine.NewRadio(24, 0, queue), Seed: 1})
	if edit != nil {
		m.EditAll(edit)
	}
	m.StartAll()
	m.Run(70 * time.Second)
	return m
}

func (m *loaded) add(kind loadKind, from, to shar.ID, every time.Duration) *load {
	l := &load{kind: kind, from: from, to: to, every: every, nextAt: m.Engine.Now(), window: 10, threshold: math.Inf(1)}
	m.loads = append(m.loads, l)
	m.Engine.Port(int(from - 1)).Do(func(time.Duration) {})
	return l
}

const measured = 10 * time.Second

// measure lets the loads settle, and counts afresh for a while.
func (m *loaded) measure() {
	m.Run(4 * time.Second)
	for _, l := range m.loads {
		l.tried, l.arrived, l.times = 0, 0, nil
	}
	m.Mark()
	m.Run(measured)
}

func (l *load) mbps() float64 { return float64(l.arrived*(wire.MTU-52)*8) / measured.Seconds() / 1e6 }

func (l *load) median() time.Duration {
	if slices.Sort(l.times); len(l.times) == 0 {
		return Never
	}
	return l.times[len(l.times)/2]
}

func (h *host) emit(now time.Duration, i int, to shar.ID, size int, values ...int) {
	p := make([]byte, size)
	p[0], p[1], p[9], p[15], p[19], p[21] = 0x45, h.loads[i].class, ippacket.UDP, byte(h.id), byte(to), byte(i)
	ippacket.SetLength(p, size)
	for k, v := range values {
		binary.BigEndian.PutUint32(p[28+4*k:], uint32(v))
	}
	h.Send(now, to, p)
}

func (h *host) Tick(now time.Duration) time.Duration {
	for _, p := range h.inbox {
		h.take(now, p)
	}
	h.inbox = nil
	for i, l := range h.loads {
		if l.from == h.id {
			h.feed(now, i, l)
		}
	}
	due := h.Node.Tick(now)
	for _, l := range h.loads {
		if l.from == h.id {
			due = min(due, l.nextAt)
		}
	}
	return due
}

func (h *host) feed(now time.Duration, i int, l *load) {
	switch {
	case l.kind == bulk:
		if now >= l.nextAt { // a timeout
			l.acked, l.recover, l.window, l.nextAt = l.sent, l.sent, min(l.window, 2), now+300*time.Millisecond
		}
		for float64(l.sent-l.acked) < l.window {
			l.sent++
			h.emit(now, i, l.to, wire.MTU, l.sent)
		}
	case now >= l.nextAt:
		l.sent, l.tried, l.nextAt = l.sent+1, l.tried+1, now+l.every
		h.emit(now, i, l.to, map[loadKind]int{pings: 84, flood: 1000}[l.kind], l.sent, int(now/time.Microsecond))
	}
}

func (h *host) take(now time.Duration, p []byte) {
	i, first, second := int(p[21]), int(binary.BigEndian.Uint32(p[28:])), binary.BigEndian.Uint32(p[32:])
	switch l := h.loads[i]; {
	case l.to == h.id && l.kind == pings:
		h.emit(now, i, l.from, len(p), first, int(second))
	case l.to == h.id:
		if l.arrived++; first <= l.top {
			l.disordered++
		}
		if p[1]&3 == ippacket.Congested {
			l.marked++
		}
		l.congested = l.congested || first != l.top+1 || p[1]&3 == ippacket.Congested
		if l.top = max(l.top, first); l.kind == bulk && (first%2 == 0 || l.congested) {
			h.emit(now, i, l.from, 52, l.top, map[bool]int{true: 1}[l.congested])
			l.congested = false
		}
	case l.kind == pings:
		l.arrived, l.times = l.arrived+1, append(l.times, time.Duration(uint32(now/time.Microsecond)-second)*time.Microsecond)
	case first > l.acked:
		switch {
		case second == 1 && first > l.recover:
			l.window, l.recover = max(0.7*l.window, 2), l.sent
			l.threshold = l.window
		case l.window < l.threshold:
			l.window += float64(first - l.acked)
		default:
			l.window += float64(first-l.acked) / l.window
		}
		l.acked, l.nextAt = first, now+300*time.Millisecond
	}
}

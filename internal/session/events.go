package session

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/plane"
	"github.com/shar-mesh/shar/internal/wire"
)

// Handle takes any event of the data path but NoRoute.
func (m *Manager) Handle(now time.Duration, e plane.Event) {
	m.now = now
	switch e.Kind {
	case plane.Plain:
		m.onPlain(e)
	case plane.Sealed:
		m.onSealed(e)
	case plane.Stray:
		m.notify(wire.PayloadNoSession, e.From, e.Body)
	case plane.Circled:
		m.Unreachable(now, e.Payload, e.From, shar.ID(be.Uint32(e.Body)))
	}
}

// Unreachable tells the source of a packet that there was no way to its
// destination. An error that cannot be delivered causes no other.
func (m *Manager) Unreachable(now time.Duration, kind wire.Payload, source shar.HID, dst shar.ID) {
	m.now = now
	switch {
	case kind != wire.PayloadSealed && kind != wire.PayloadInit:
	case source[0] == m.Self:
		m.onUnreachable(dst)
	default:
		m.notify(wire.PayloadUnreachable, source, be.AppendUint32(nil, uint32(dst)))
	}
}

func (m *Manager) notify(kind wire.Payload, to shar.HID, body []byte) {
	if m.notices.Allow(m.now) {
		m.sendPlain(kind, to, body)
	}
}

// onPlain takes payloads that any member could have made. So they only ever make
// us check, and never end a session.
func (m *Manager) onPlain(e plane.Event) {
	switch {
	case e.Payload == wire.PayloadInit:
		m.onInit(e.From, e.Body)
	case e.Payload == wire.PayloadResponse:
		m.onResponse(e.From, e.Body)
	case len(e.Body) < 4:
	case e.Payload == wire.PayloadUnreachable:
		m.onUnreachable(shar.ID(be.Uint32(e.Body)))
	case e.Payload == wire.PayloadNoSession:
		if p := m.byID[e.From[0]]; p != nil && p.current != nil && p.current.Remote == be.Uint32(e.Body) {
			if r := m.startReach(p, false); !r.rekey {
				r.rekey, r.found, r.knockAt, m.due = true, e.From, m.now, m.now
			}
		}
	case e.Payload == wire.PayloadTrace && len(e.Body) >= 6:
		m.notify(wire.PayloadTraced, e.From, e.Body[2:6])
	case e.Payload == wire.PayloadTraced:
		m.answerCall(be.Uint32(e.Body), true, Echo{From: e.From, Hops: e.Hops})
	}
}

func (m *Manager) onUnreachable(dst shar.ID) {
	if p := m.byID[dst]; p != nil && (p.current != nil || p.reach != nil) {
		m.doubtAddress(m.startReach(p, false))
	}
}

func (m *Manager) onSealed(e plane.Event) {
	s := e.Session
	p := m.byID[s.ID]
	switch {
	case p == nil:
		return
	case p.offer != nil && p.offer.session == s:
		name := p.offer.name
		p.offer = nil
		m.adopt(p, s, name)
	case !slices.Contains(p.sessions, s):
		return
	case p.current == nil:
		m.adopt(p, s, p.name)
	default:
		s.Known.Store(true)
	}
	switch {
	case len(e.Body) >= echoSize && e.Body[1] == askEcho:
		m.send(s, nil, be.AppendUint16(append([]byte{0, giveEcho}, e.Body[2:echoSize]...), uint16(e.Hops)))
	case e.Stale && m.now-p.toldAt >= tellEvery:
		p.toldAt = m.now
		m.send(s, nil, nil)
	}
	if len(e.Body) >= echoSize+2 && e.Body[1] == giveEcho {
		m.answerCall(be.Uint32(e.Body[2:]), false, Echo{From: *s.HID.Load(), Hops: int(be.Uint16(e.Body[echoSize:]))})
		if p.reach != nil && !p.reach.rekey {
			m.reached(p)
		}
	}
}

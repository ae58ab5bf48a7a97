package session

import (
	"bytes"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/wire"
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
	}
}

// Return sends a packet that found no route back to its source, which looks the
// destination up again and sends it again. It reports false if that cannot be
// done now. Any other payload is its sender's to repeat, and an error that
// cannot be delivered causes no other.
func (m *Manager) Return(now time.Duration, h *wire.Header, payload []byte) bool {
	m.now = now
	source, dst := slices.Clone(h.Src()), h.Dst()[0]
	switch h.Kind {
	case wire.PayloadSealed:
	case wire.PayloadInit:
		payload = nil
	default:
		return false
	}
	if source[0] == m.Self {
		m.onUnreachable(dst, payload)
		return true
	}
	return m.notify(wire.PayloadUnreachable, source, append(be.AppendUint32(nil, uint32(dst)), payload...))
}

func (m *Manager) notify(kind wire.Payload, to shar.HID, body []byte) bool {
	return m.notices.Allow(m.now) && m.sendPlain(kind, to, body)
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
		m.onUnreachable(shar.ID(be.Uint32(e.Body)), e.Body[4:])
	case e.Payload == wire.PayloadNoSession:
		m.onNoSession(e.From, e.Body)
	case e.Payload == wire.PayloadTrace && len(e.Body) >= 6:
		m.notify(wire.PayloadTraced, e.From, e.Body[2:6])
	case e.Payload == wire.PayloadTraced:
		m.answerCall(be.Uint32(e.Body), true, Echo{From: e.From, Hops: e.Hops})
	}
}

// onUnreachable needs something of our own that has come back, unless the peer is being
// looked for already. An attempt that comes back after another was answered is no news.
func (m *Manager) onUnreachable(dst shar.ID, payload []byte) {
	p := m.byID[dst]
	if p == nil || (p.current == nil && p.reach == nil) {
		return
	}
	for _, s := range p.sessions {
		if packet, ours := s.Reopen(payload); ours && !bytes.Equal(packet, echoRequest(0)) {
			if m.startReach(p, false); isIP(packet) {
				m.enqueue(p, queued{packet: packet, sealed: slices.Clone(payload)})
			}
		}
	}
	if p.reach != nil {
		m.suspectAddress(p.reach)
	}
}

func isIP(packet []byte) bool { return len(packet) > 0 && packet[0] != 0 }

// onNoSession learns that a peer has lost its keys, as after a restart.
func (m *Manager) onNoSession(from shar.HID, payload []byte) {
	p := m.byID[from[0]]
	if p == nil || p.current == nil {
		return
	}
	if p.current.Remote == be.Uint32(payload) {
		if r := m.startReach(p, false); !r.rekey {
			r.rekey, r.found, r.attemptAt, m.due = true, from, m.now, m.now
		}
	}
	if m.reclaim(p, payload); p.reach == nil {
		m.reached(p) // it came back after the new keys were made
	}
}

// reclaim queues the IP packet in a payload that the peer could not open.
func (m *Manager) reclaim(p *peer, payload []byte) {
	for _, s := range p.sessions {
		if packet := s.Reclaim(payload); isIP(packet) {
			m.enqueue(p, queued{packet, slices.Clone(payload), true, s.SealedAfter(payload)})
		}
	}
}

func (m *Manager) onSealed(e plane.Event) {
	s := e.Session
	p := m.byID[s.ID]
	switch {
	case p == nil:
		return
	case p.pendingHandshake != nil && p.pendingHandshake.session == s:
		name := p.pendingHandshake.name
		p.pendingHandshake, p.bornBy = nil, 0
		m.adopt(p, s, name)
	case !slices.Contains(p.sessions, s):
		return
	case p.current == nil:
		m.adopt(p, s, p.name)
	default:
		s.Known.Store(true)
	}
	if e.Moved {
		m.tryAgainNow(p)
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

package session

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// Both messages start with the wire version and the initiator's index.
const handshakeHead = 1 + 4

var be = binary.BigEndian

// pendingHandshake is a responder's keys. They are used only after a packet has come under
// them, because the first message of a handshake can be a replay.
type pendingHandshake struct {
	session        *plane.Session
	name           string
	init, response []byte
	at             time.Duration
}

func handshakeContext(initiator, responder shar.ID, head []byte) []byte {
	return append(be.AppendUint32(be.AppendUint32([]byte("session"), uint32(initiator)), uint32(responder)), head...)
}

func (m *Manager) freeIndex() uint32 {
	for {
		if index := m.Rand.Uint32(); m.Plane.Inbound(index) == nil {
			return index
		}
	}
}

// initiate returns the first message, which is the same for every attempt.
func (m *Manager) initiate(p *peer) []byte {
	r := p.reach
	if r.handshake == nil {
		head := be.AppendUint32([]byte{wire.HandshakeVersion}, m.freeIndex())
		h, msg, err := m.Trust.Initiate(nil, p.id, handshakeContext(m.Self, p.id, head), m.w.Begin(1).Bytes([]byte(m.Name)).Done())
		if err != nil {
			return nil // only if randomness fails; the attempt then times out
		}
		r.handshake, r.init = h, append(head, msg...)
	}
	return r.init
}

func (m *Manager) onInit(from shar.HID, body []byte) {
	id := from[0]
	if len(body) < handshakeHead || body[0] < wire.MinVersion || body[0] > wire.MaxVersion || id == m.Self {
		m.count(tally.DropMalformed)
		return
	}
	if p := m.byID[id]; p != nil && p.pendingHandshake != nil && bytes.Equal(p.pendingHandshake.init, body) {
		m.sendPlain(wire.PayloadResponse, from, p.pendingHandshake.response)
		return
	}
	if !m.handshakes.Allow(m.now) {
		m.count(tally.LimitHandshakes)
		return
	}
	head := body[:handshakeHead:handshakeHead]
	h, payload, err := m.Trust.Accept(id, handshakeContext(id, m.Self, head), body[handshakeHead:])
	if err != nil {
		m.count(tally.DropUnauthenticated)
		return
	}
	name := m.r.Begin(payload).Bytes(wire.MaxNodeName)
	if m.r.Done() != nil {
		m.count(tally.DropMalformed)
		return
	}
	local := m.freeIndex()
	var age uint64 // in ms and from 1, unless we have keys of the initiator's
	if p := m.byID[id]; p == nil || len(p.sessions) == 0 {
		age = uint64((m.now-m.BornAt)/time.Millisecond) + 1
	}
	keys, msg, err := h.Respond(m.w.Begin(3).Uint32(local).Bytes([]byte(m.Name)).Uint(age).Done())
	if err != nil {
		m.count(tally.DropUnauthenticated)
		return
	}
	if p := m.peer(id); p != nil {
		m.setPending(p, &pendingHandshake{newSession(keys, from, local, be.Uint32(body[1:])), keys.Peer.Name(name), body, append(head, msg...), m.now})
		m.sendPlain(wire.PayloadResponse, from, p.pendingHandshake.response)
	}
}

func newSession(keys secure.Keys, hid shar.HID, local, remote uint32) *plane.Session {
	s := &plane.Session{Keys: keys, ID: hid[0], Local: local, Remote: remote}
	s.HID.Store(&hid)
	return s
}

func (m *Manager) setPending(p *peer, o *pendingHandshake) {
	if p.pendingHandshake != nil {
		m.Plane.SetInbound(p.pendingHandshake.session.Local, nil)
	}
	if p.pendingHandshake = o; o != nil {
		m.Plane.SetInbound(o.session.Local, o.session)
	}
}

func (m *Manager) onResponse(from shar.HID, body []byte) {
	p := m.byID[from[0]]
	if p == nil || p.reach == nil || p.reach.handshake == nil || !bytes.HasPrefix(body, p.reach.init[:handshakeHead]) {
		return // an answer to an attempt that was sent twice
	}
	keys, payload, err := p.reach.handshake.Finish(body[handshakeHead:])
	if !errors.Is(err, secure.ErrNotOurs) {
		p.reach.handshake = nil
	}
	if err != nil {
		m.count(tally.DropUnauthenticated)
		return
	}
	remote, name, age := m.r.Begin(payload).Uint32(), m.r.Bytes(wire.MaxNodeName), m.r.Uint(1<<42)
	local := be.Uint32(body[1:])
	if m.r.Done() != nil || m.Plane.Inbound(local) != nil {
		m.count(tally.DropMalformed)
		return
	}
	s := newSession(keys, from, local, remote)
	m.Plane.SetInbound(local, s)
	if p.bornBy = 0; age > 0 {
		p.bornBy = max(m.now-time.Duration(age-1)*time.Millisecond, 1)
	}
	if !slices.ContainsFunc(p.queue, func(q queued) bool { return q.sealed == nil }) {
		m.send(s, nil, nil) // the responder waits to hear under the new keys
	}
	m.adopt(p, s, keys.Peer.Name(name))
}

// adopt sends with a session that the other end is known to have.
func (m *Manager) adopt(p *peer, s *plane.Session, name string) {
	if !slices.Contains(p.sessions, s) {
		s.Made = m.now
		if p.sessions, p.age = append(p.sessions, s), 0; len(p.sessions) > maxKeys {
			m.dropOldest(p)
		}
	}
	p.name, p.idle = name, 0
	s.Known.Store(true)
	m.setCurrent(p, s)
	m.reached(p)
}

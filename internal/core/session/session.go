// Package session takes a packet from "for node 42" to the data path: it looks
// the node up, agrees end-to-end keys with it, holds the first packets
// meanwhile, and does all that again when the node moves, restarts or is lost.
//
// A Manager is a state machine with no sockets, clock or goroutines.
package session

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// Sessions are looked at once in upkeepEvery. One that is in use gets new keys
	// after rekeyAfter rounds. An idle one stops sending well before it stops
	// receiving, so that neither end sends under keys that the other has dropped.
	upkeepEvery = time.Minute
	rekeyAfter  = 2
	rejectAfter = 5 // the old keys serve until then, if the new ones are slow to come
	retireAfter = 2
	dropAfter   = 4

	tellEvery = 50 * time.Millisecond
)

// Limits on what other nodes and local programs can make a manager hold.
const (
	maxPeers       = 8192
	maxKeys        = 3 // sets of confirmed keys for one peer
	maxQueuedEach  = 128
	maxQueuedBytes = 2 << 20
)

// Config sets a manager up.
type Config struct {
	Self   shar.ID
	BornAt time.Duration
	Name   string
	Trust  *secure.Trust
	Rand   *rand.Rand
	Plane  *plane.Plane
	Worker *plane.Worker
	// Publish brings the plane's routes up to date.
	Publish func()
	// RoundTrip is what one hop there and back now takes, and Delay the part spent in queues.
	RoundTrip, Delay func() time.Duration
	// Lookup starts a query of LS, whose result goes to Found.
	Lookup func(locserver.Request) uint32
	// Undeliverable gives back a packet whose destination could not be reached.
	Undeliverable func(packet []byte)
}

// Manager is one station's sessions.
type Manager struct {
	Config
	now, due time.Duration

	peers []*peer
	byID  map[shar.ID]*peer

	queuedBytes   int
	reaching      int
	negativeCache NegativeCache
	calls         []*call
	token         uint32

	handshakes, notices pace.Limiter
	w                   wire.Writer
	r                   wire.Reader
}

// peer is a node that this one talks with, or is trying to.
type peer struct {
	id   shar.ID
	name string

	current          *plane.Session    // the one to send with
	sessions         []*plane.Session  // all that are confirmed, oldest first
	pendingHandshake *pendingHandshake // our answer to its handshake, not yet confirmed
	reach            *reach
	queue            []queued

	upkeepAt  time.Duration
	age, idle int // in rounds of upkeep
	toldAt    time.Duration
	// bornBy is set if the peer had no keys of ours before the present ones. Its life had
	// begun by then.
	bornBy time.Duration
}

// queued is an IP packet that waits for a peer. One that has come back undelivered is
// sent again as it was sealed, so that the peer's replay window drops it if a copy has
// arrived after all.
type queued struct {
	packet, sealed []byte
	// stray says that the peer is said to have lost the keys. The packet is sealed anew only
	// if the peer proves to have restarted before sealedAt, for only then can no copy have arrived.
	stray    bool
	sealedAt time.Duration
}

func (q queued) size() int { return len(q.packet) + len(q.sealed) }

// New returns a manager with no sessions.
func New(cfg Config) *Manager {
	return &Manager{
		Config: cfg, byID: map[shar.ID]*peer{},
		handshakes: pace.Limiter{Every: time.Millisecond, Burst: 1024},
		notices:    pace.Limiter{Every: 2 * time.Millisecond, Burst: 64},
	}
}

func (m *Manager) count(c tally.Counter) { m.Worker.Tally.Add(c) }

// Count returns how many nodes there is a session with.
func (m *Manager) Count() (n int) {
	for _, p := range m.peers {
		if len(p.sessions) > 0 {
			n++
		}
	}
	return n
}

// Has reports whether there are keys to send to a node with.
func (m *Manager) Has(id shar.ID) bool { return m.byID[id] != nil && m.byID[id].current != nil }

// NameOf returns the name of a node that there is a session with, or "".
func (m *Manager) NameOf(id shar.ID) string {
	if p := m.byID[id]; p != nil {
		return p.name
	}
	return ""
}

func (m *Manager) peer(id shar.ID) *peer {
	p := m.byID[id]
	if p == nil && len(m.peers) < maxPeers {
		p = &peer{id: id, upkeepAt: m.now + upkeepEvery}
		m.peers, m.byID[id] = append(m.peers, p), p
		m.due = pace.Earlier(m.due, p.upkeepAt)
	} else if p == nil {
		m.count(tally.LimitSessions)
	}
	return p
}

// Send takes a packet for which the data path had no session or no route, and
// copies it if it must wait.
func (m *Manager) Send(now time.Duration, dst shar.ID, packet []byte) {
	m.now = now
	if p := m.byID[dst]; p != nil && len(p.queue) == 0 && m.send(p.current, nil, packet) {
		return
	}
	if p := m.seek(dst); p != nil {
		m.enqueue(p, queued{packet: packet})
	}
}

func (m *Manager) enqueue(p *peer, q queued) {
	if len(p.queue) >= maxQueuedEach || m.queuedBytes+q.size() > maxQueuedBytes {
		m.count(tally.LimitQueue)
		return
	}
	p.queue = append(p.queue, queued{bytes.Clone(q.packet), q.sealed, q.stray, q.sealedAt})
	m.queuedBytes += q.size()
}

// send seals a packet for the session's own address, or for hid if it is set.
func (m *Manager) send(s *plane.Session, hid shar.HID, packet []byte) bool {
	if s == nil {
		return false
	}
	if hid == nil {
		hid = *s.HID.Load()
	}
	m.Publish()
	flow := m.Worker.FlowTo(s, hid)
	if flow != nil {
		flow.Send(packet)
	}
	return flow != nil
}

func (m *Manager) sendPlain(kind wire.Payload, to shar.HID, payload []byte) bool {
	m.Publish()
	return m.Worker.SendPlain(kind, to, payload)
}

// drain sends the packets that wait for a peer, as far as it can.
func (m *Manager) drain(p *peer) {
	for len(p.queue) > 0 && m.sendQueued(p, p.queue[0]) {
		m.queuedBytes -= p.queue[0].size()
		p.queue = p.queue[1:]
	}
	if len(p.queue) == 0 {
		p.queue = nil
	}
}

func (m *Manager) sendQueued(p *peer, q queued) bool {
	switch {
	case q.sealed == nil || p.current == nil:
		return m.send(p.current, nil, q.packet)
	case q.stray && p.bornBy != 0 && q.sealedAt >= p.bornBy && be.Uint32(q.sealed) != p.current.Remote:
		return m.send(p.current, nil, q.packet)
	case q.stray:
		m.count(tally.DropNoSession)
		return true
	}
	return m.sendPlain(wire.PayloadSealed, *p.current.HID.Load(), q.sealed)
}

// Moved says that this station's address has changed. It tells those that it is
// talking to, so that the move breaks no flow.
func (m *Manager) Moved(now time.Duration) {
	m.now = now
	for _, p := range m.peers {
		m.send(p.current, nil, nil)
		m.tryAgainNow(p)
	}
}

// Distrust ends the sessions with revoked nodes, and renews those that were made
// under a mesh key that is no longer listed.
func (m *Manager) Distrust(now time.Duration) {
	m.now = now
	for _, p := range m.peers {
		revoked := func(s *plane.Session) bool { return m.Trust.Revoked(s.Peer) }
		switch {
		case slices.ContainsFunc(p.sessions, revoked) || (p.pendingHandshake != nil && revoked(p.pendingHandshake.session)):
			m.dropKeys(p)
		case p.current != nil && !m.Trust.Accepts(p.current.Peer.Key):
			m.startReach(p, true)
		}
	}
}

// Deadline returns when Tick must next run, or 0.
func (m *Manager) Deadline() time.Duration { return m.due }

// Tick does what is due.
func (m *Manager) Tick(now time.Duration) {
	m.now = now
	m.w.Release()
	if !pace.Due(m.due, now) {
		return
	}
	m.due = 0
	for _, p := range m.peers {
		if pace.Due(p.upkeepAt, now) {
			m.upkeep(p)
		}
		if p.reach != nil {
			m.pursue(p)
		}
	}
	m.peers = slices.DeleteFunc(m.peers, func(p *peer) bool {
		if p.reach == nil && p.pendingHandshake == nil && len(p.sessions) == 0 {
			delete(m.byID, p.id)
			return true
		}
		m.due = pace.Earlier(m.due, p.upkeepAt)
		return false
	})
	m.expireCalls()
}

func (m *Manager) upkeep(p *peer) {
	p.upkeepAt = m.now + upkeepEvery
	p.age, p.idle = p.age+1, p.idle+1
	for _, s := range p.sessions {
		if s.Used.Swap(false) {
			p.idle = 0
		}
	}
	if p.pendingHandshake != nil && m.now-p.pendingHandshake.at >= dropAfter*upkeepEvery { // The initiator may be using the keys until then.
		m.setPending(p, nil)
	}
	if p.age == rekeyAfter {
		// Old keys have had a minute or more for their last packets. But after handshakes that
		// crossed, each end may be sending under a set of its own.
		for len(p.sessions) > 1 && p.sessions[0] != p.current && p.sessions[len(p.sessions)-1].Made-p.sessions[0].Made > lingerFor {
			m.dropOldest(p)
		}
	}
	switch {
	case p.idle >= dropAfter:
		m.dropKeys(p)
	case p.current == nil:
	case p.idle >= retireAfter:
		m.retire(p)
	case p.idle == 0 && (p.age > rekeyAfter || (p.age == rekeyAfter && m.Self < p.id)):
		routine := p.age < rejectAfter && (p.reach == nil || p.reach.routine)
		m.startReach(p, true).routine = routine
	}
}

// retire stops sending under a peer's keys, until something comes under them.
func (m *Manager) retire(p *peer) {
	for _, s := range p.sessions {
		s.Known.Store(false)
	}
	m.setCurrent(p, nil)
}

func (m *Manager) setCurrent(p *peer, s *plane.Session) {
	p.current = s
	m.Plane.SetOutbound(p.id, s)
}

func (m *Manager) dropOldest(p *peer) {
	m.Plane.SetInbound(p.sessions[0].Local, nil)
	p.sessions = slices.Delete(p.sessions, 0, 1)
}

func (m *Manager) dropKeys(p *peer) {
	m.setCurrent(p, nil)
	m.setPending(p, nil)
	for len(p.sessions) > 0 {
		m.dropOldest(p)
	}
}

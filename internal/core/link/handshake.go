package link

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	attemptGap  = 60 * time.Millisecond
	maxAttempts = 8
	// After eagerRounds unanswered rounds the link is one-way, and gets fewer.
	eagerRounds = 4
	// keepInit is how long one Init is repeated, and an answer to it is still taken.
	keepInit = 30 * time.Second
	// For initReplays after an Init, older ones are refused, so that they do not displace it.
	// It has proved nothing yet, so it must not block others for longer.
	initReplays = 2 * time.Second
	// renewWithin is how long a link may go on under a key that was taken out.
	renewWithin = 10 * time.Second
	// renewAfter is how many datagrams are sent under one set of keys.
	renewAfter = 1 << 32

	// An Init is its type, the wire version, both stations and the initiator's
	// index; a Response is its type and that index. Noise follows.
	initHead     = 2 + 8 + 8 + 4
	responseHead = 1 + 4
	maxResends   = 32
)

// attempt is the attempt to start a handshake. The lower station sends Init; the
// higher one asks for it, with a hello.
type attempt struct {
	at, gap  time.Duration
	tries    int
	rounds   int
	endpoint *endpoint
	last     request

	handshake *secure.Handshake
	datagram  []byte
	channel   uint64 // the one that the Init asked to keep
	key       *secure.MeshKey
	madeAt    time.Duration
}

func (k *attempt) start(now time.Duration, tries int) {
	k.at, k.gap, k.tries, k.last = now, 0, tries, request{}
}

// again starts a round of handshake attempts, on hearing a hello.
func (k *attempt) again(now time.Duration, p *endpoint) {
	k.endpoint = p
	if k.at == 0 {
		k.start(now, maxAttempts)
		if k.rounds++; k.rounds > eagerRounds {
			k.tries = max(3-k.rounds/eagerRounds, 1)
		}
	}
}

func (m *Manager) initiates(n *neighbor) bool { return m.Self.Compare(n.station) < 0 }

func (m *Manager) sendAttempt(n *neighbor) {
	k := &n.attempt
	p := k.endpoint
	if n.active != nil && (p == nil || n.renewBy != 0) {
		p = n.active
	}
	if k.tries == 0 || p == nil {
		if k.at = 0; n.keys == nil {
			m.giveUp(n)
		}
		return
	}
	m.unanswered(p, k.last)
	if k.last = (request{}); !p.budget.free(m.now) {
		k.at = p.budget.freeAt
		return
	}
	k.tries, k.last = k.tries-1, p.budget.request(m.now)
	k.gap = min(max(k.gap*3/2, attemptGap, p.budget.timeout(m.now, p.rtt.base)), maxTimeout)
	if k.at = m.now + k.gap; !m.initiates(n) {
		m.answerHello(p.addr, p.budget)
		return
	}
	if k.handshake == nil || k.channel != n.channelID || k.key != n.meshKey {
		m.hello.seq++
		head := []byte{wire.DatagramInit, wire.HandshakeVersion}
		head = binary.BigEndian.AppendUint32(appendStation(appendStation(head, m.Self), n.station), m.freeIndex())
		payload := m.w.Begin(3).Uint(m.hello.seq).Uint(n.channelID).Bytes([]byte(m.Name)).Done()
		h, msg, err := m.Trust.Initiate(n.meshKey, n.station.ID, head, payload)
		if err != nil {
			m.Log.Error("cannot start a handshake", "error", err)
			return
		}
		k.handshake, k.datagram, k.channel, k.key = h, append(head, msg...), n.channelID, n.meshKey
		k.madeAt = m.now
	}
	m.transmit(p, k.datagram)
}

// expiry is when the Init is dropped, or 0. The next one is new, since the other end
// answers the same one only so often.
func (k *attempt) expiry() time.Duration {
	if k.handshake == nil {
		return 0
	}
	return k.madeAt + keepInit
}

func appendStation(b []byte, s shar.Station) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(s.ID)), s.Life)
}

func stationAt(b []byte) shar.Station {
	return shar.Station{ID: shar.ID(binary.BigEndian.Uint32(b)), Life: binary.BigEndian.Uint32(b[4:])}
}

// response is the last Response to a neighbour, kept in case it was lost.
type response struct {
	init, datagram []byte
	resends        int
	seq            uint64
	at             time.Duration
	// from is the channel that we had, and to the one that the keys are for.
	from, to uint64
}

func (m *Manager) onInit(from Addr, datagram []byte) {
	if len(datagram) < initHead || datagram[1] < wire.MinVersion || datagram[1] > wire.MaxVersion {
		m.Tally.Add(tally.DropMalformed)
		return
	}
	other, index := stationAt(datagram[2:]), binary.BigEndian.Uint32(datagram[18:])
	if stationAt(datagram[10:]) != m.Self || other.ID == 0 || other.Compare(m.Self) >= 0 || index >= 1<<24 {
		m.Tally.Add(tally.DropUnauthenticated)
		return
	}
	if n := m.byStation[other]; n != nil && bytes.Equal(n.response.init, datagram) {
		if n.response.resends++; n.pending != nil && n.response.resends <= maxResends {
			m.transmit(cmp.Or(n.endpoint(from), &endpoint{addr: from, budget: m.budgetFor(from.Interface)}), n.response.datagram)
		}
		return
	}
	h, payload, err := m.Trust.Accept(other.ID, datagram[:initHead], datagram[initHead:])
	if err != nil {
		m.handshakeFailed(other.ID, from, err)
		return
	}
	seq, channel, name := m.r.Begin(payload).Uint64(), m.r.Uint64(), m.r.Bytes(wire.MaxNodeName)
	if m.r.Done() != nil {
		m.Tally.Add(tally.DropMalformed)
		return
	}
	n := m.neighborFor(other)
	if n == nil {
		return
	}
	m.poke(n)
	switch {
	case (seq <= n.response.seq && m.now < n.response.at+initReplays) || m.now < n.heldDownUntil:
		m.Tally.Add(tally.DropReplay)
	case !m.handshakes.Allow(m.now):
		m.Tally.Add(tally.LimitHandshakes)
	case n.endpoint(from) != nil || m.addEndpoint(n, from) != nil:
		keep := channel != 0 && channel == n.channelID
		local := m.freeIndex()
		keys, msg, err := h.Respond(m.w.Begin(3).Uint32(local).Bool(keep).Bytes([]byte(m.Name)).Done())
		if err != nil {
			m.handshakeFailed(other.ID, from, err)
			return
		}
		reply := append(binary.BigEndian.AppendUint32([]byte{wire.DatagramResponse}, index), msg...)
		n.response = response{init: slices.Clone(datagram), datagram: reply, seq: seq, at: m.now, from: n.channelID, to: keys.Binding}
		if keep {
			n.response.to = channel
		}
		m.setKeys(&n.pending, m.newKeys(n, keys, keep, name, local, index))
		m.transmit(n.endpoint(from), reply)
	}
}

func (m *Manager) handshakeFailed(id shar.ID, from Addr, err error) {
	if errors.Is(err, secure.ErrNotOurs) {
		m.Tally.Add(tally.DropUnauthenticated)
		return
	}
	m.refuse(id, from, OtherCertificate, err.Error())
	if revoked := (secure.RevokedError{}); errors.As(err, &revoked) && m.answers.Allow(m.now) {
		m.tellRevoked(from, revoked.Revocation)
	}
}

// tellRevoked sends a node its own revocation. That needs no link: the authority has signed it.
func (m *Manager) tellRevoked(to Addr, revocation []byte) {
	m.Tally.AddN(tally.ControlBytesSent, 1+len(revocation))
	m.Network.Transmit(to, append([]byte{wire.DatagramRevoked}, revocation...))
}

func (m *Manager) onResponse(from Addr, datagram []byte) {
	i := slices.IndexFunc(m.neighbors, func(n *neighbor) bool {
		return n.attempt.handshake != nil && bytes.Equal(n.attempt.datagram[18:initHead], datagram[1:responseHead])
	})
	if i < 0 {
		m.Tally.Add(tally.DropReplay)
		return
	}
	n := m.neighbors[i]
	keys, payload, err := n.attempt.handshake.Finish(datagram[responseHead:])
	if err != nil {
		if !errors.Is(err, secure.ErrNotOurs) {
			n.attempt = attempt{rounds: eagerRounds}
		}
		m.handshakeFailed(n.station.ID, from, err)
		return
	}
	remote, keep, name := uint32(m.r.Begin(payload).Uint(1<<24-1)), m.r.Bool(), m.r.Bytes(wire.MaxNodeName)
	local := binary.BigEndian.Uint32(datagram[1:])
	if m.r.Done() != nil || n.attempt.channel != n.channelID || (keep && n.channelID == 0) || m.Inbound(local) != nil {
		n.attempt.handshake = nil
		return
	}
	channel := keys.Binding
	if keep {
		channel = n.channelID
	}
	if n.endpoint(from) == nil {
		m.addEndpoint(n, from)
	}
	m.adopt(n, m.newKeys(n, keys, keep, name, local, remote), channel)
}

// confirm takes up the responder's keys, once something has come under them.
func (m *Manager) confirm(n *neighbor) bool {
	keys := n.pending
	m.setKeys(&n.pending, nil)
	if n.response.datagram = nil; n.response.from != n.channelID {
		return false
	}
	m.adopt(n, keys, n.response.to)
	return true
}

// adopt starts to use new keys. The channel, and so the link, lives on if both
// ends still had the same one.
func (m *Manager) adopt(n *neighbor, keys *Keys, channel uint64) {
	if channel != n.channelID {
		if n.link != notOpen {
			m.Handler.WasAway(m.now)
		}
		adjacent := n.adjacent
		m.close(n, "it has started afresh")
		n.adjacent, n.channelID, n.channel, n.closeAt = adjacent, channel, &controlChannel{}, m.now+closeAfter
		for _, p := range n.paths {
			p.test(m.now)
		}
	}
	m.setKeys(&n.old, nil)
	n.old, n.keys = n.keys, nil
	if n.old != nil && !m.Trust.Accepts(n.old.Peer.Key) {
		n.dropOldAt = m.now + time.Second
	}
	m.setKeys(&n.keys, keys)
	n.attempt, n.renewBy, n.name = attempt{}, 0, keys.name
	for _, p := range n.paths {
		p.suspect(m.now) // the responder waits to hear under the new keys
	}
	m.poke(n)
}

func (m *Manager) newKeys(n *neighbor, keys secure.Keys, keep bool, name []byte, local, remote uint32) *Keys {
	k := &Keys{Keys: keys, name: keys.Peer.Name(name), local: local, remote: remote, made: m.now, neighbor: n, Adjacency: n.adjacency}
	if k.duplex = new(duplex); keep {
		k.duplex = n.keys.duplex
	}
	return k
}

// setKeys replaces one of a neighbour's sets of keys, in the data path too.
func (m *Manager) setKeys(field **Keys, keys *Keys) {
	if *field == keys {
		return
	}
	next := maps.Clone(*m.inbound.Load())
	if *field != nil {
		delete(next, (*field).local)
	}
	if keys != nil {
		next[keys.local] = keys
	}
	*field = keys
	m.inbound.Store(&next)
}

// Inbound returns the keys that an index names, or nil. Any goroutine may call it.
func (m *Manager) Inbound(index uint32) *Keys { return (*m.inbound.Load())[index] }

func (m *Manager) freeIndex() uint32 {
	for {
		if index := m.Rand.Uint32N(1 << 24); m.Inbound(index) == nil {
			return index
		}
	}
}

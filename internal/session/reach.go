package session

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/pace"
	"github.com/shar-mesh/shar/internal/secure"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/internal/wire"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// giveUpAfter keeps the ICMP error for an unknown ID within three seconds.
	giveUpAfter = 2700 * time.Millisecond
	knockEvery  = 100 * time.Millisecond
	// patientKnocks is how many knocks go unanswered before the address is doubted.
	patientKnocks = 4
	// A node that has just started or moved may not have registered yet, so a
	// lookup that finds nothing is repeated, at growing gaps.
	firstLookupGap, lastLookupGap = 75 * time.Millisecond, 300 * time.Millisecond

	// Half of the attempts are kept for destinations that were asked for twice,
	// which a scan of the mesh prefix does not do.
	maxReaching = 256
)

// reach is an attempt to get an answer from a peer: it looks the peer up, and
// knocks at each address that it has until one answers.
type reach struct {
	deadline time.Duration
	// rekey says that an answer under the present keys will not do.
	rekey bool

	lookup             uint32 // the token of the query under way
	lookups            int
	lookupAt, lookedAt time.Duration
	found              shar.HID
	record             locserver.Version

	knockAt time.Duration
	knocks  int

	handshake *secure.Handshake
	init      []byte
}

// seek returns a peer that is being reached, or nil if there is no room.
func (m *Manager) seek(id shar.ID) *peer {
	if m.byID[id] == nil && m.reaching >= maxReaching/2 {
		if !m.turnedAway.Has(id) || m.reaching >= maxReaching {
			m.turnedAway.Add(id)
			m.count(tally.LimitLookups)
			return nil
		}
	}
	p := m.peer(id)
	if p != nil {
		m.startReach(p, p.current == nil)
	}
	return p
}

func (m *Manager) startReach(p *peer, rekey bool) *reach {
	if p.reach == nil {
		p.reach = &reach{deadline: m.now + giveUpAfter, knockAt: m.now}
		m.reaching++
		if len(p.sessions) == 0 {
			p.reach.lookupAt = m.now
		}
		m.due = m.now
	}
	p.reach.rekey = p.reach.rekey || rekey
	return p.reach
}

func (m *Manager) endReach(p *peer) {
	if p.reach != nil {
		p.reach = nil
		if m.reaching--; m.reaching == 0 {
			m.turnedAway = TurnedAway{}
		}
	}
}

// doubtAddress has the peer looked up again, as soon as is decent.
func (m *Manager) doubtAddress(r *reach) {
	if r.lookup == 0 && r.lookupAt == 0 {
		r.lookupAt = m.now
		if r.lookups > 0 {
			r.lookupAt = max(m.now, r.lookedAt+min(firstLookupGap<<min(r.lookups-1, 8), lastLookupGap))
		}
		m.due = pace.Earlier(m.due, r.lookupAt)
	}
}

func (m *Manager) pursue(p *peer) {
	r := p.reach
	if m.now >= r.deadline {
		m.giveUp(p)
		return
	}
	if pace.Due(r.knockAt, m.now) {
		m.knock(p)
	}
	if pace.Due(r.lookupAt, m.now) {
		m.count(tally.Lookups)
		r.lookups++
		r.lookupAt, r.lookedAt = 0, m.now
		r.lookup = m.Lookup(locserver.Request{Key: locserver.Key(p.id), Failed: r.record, Top: r.lookups > 2})
	}
	m.due = pace.Earlier(pace.Earlier(m.due, r.deadline), pace.Earlier(r.knockAt, r.lookupAt))
}

// Found takes the result of a lookup.
func (m *Manager) Found(now time.Duration, result locserver.Result) {
	m.now = now
	p := m.byID[shar.ID(result.Key)]
	if p == nil || p.reach == nil || p.reach.lookup != result.Token {
		return
	}
	r := p.reach
	r.lookup = 0
	if len(result.Records) == 0 {
		m.doubtAddress(r)
		return
	}
	record := &result.Records[0]
	if r.found == nil {
		// In a mesh so wide that the lookup was slow, the handshake will be too.
		r.deadline = max(r.deadline, now+2*(now-r.lookedAt))
	}
	r.found, r.record = record.HID, locserver.Version{Life: record.Owner.Life, Version: record.Version}
	r.knocks, r.knockAt, m.due = 0, now, now
}

// knock asks for an answer where the peer was last heard from, and where LS says
// that it is.
func (m *Manager) knock(p *peer) {
	r := p.reach
	var addresses []shar.HID
	if n := len(p.sessions); n > 0 {
		addresses = append(addresses, *p.sessions[n-1].HID.Load())
	}
	if r.found != nil && (len(addresses) == 0 || !r.found.Equal(addresses[0])) {
		addresses = append(addresses, r.found)
	}
	if r.knockAt = 0; len(addresses) == 0 {
		return
	}
	routed := false
	for _, hid := range addresses {
		if r.rekey || p.current == nil {
			routed = m.sendPlain(wire.PayloadInit, hid, m.initiate(p)) || routed
		} else {
			routed = m.send(p.current, hid, echoRequest(0)) || routed
		}
	}
	if r.knockAt = m.now + knockEvery; !routed {
		r.knockAt = m.now + knockEvery/4 // a route may come with any batch of changes
	}
	if r.knocks++; !routed || r.knocks > patientKnocks {
		m.doubtAddress(r)
	}
}

// reached ends the attempt, because the peer has answered.
func (m *Manager) reached(p *peer) {
	m.endReach(p)
	m.drain(p)
	m.placeCalls(p)
	if len(p.queue) > 0 {
		// It reaches us, but we have no route to it yet.
		m.startReach(p, false).knockAt = m.now + knockEvery
	}
}

func (m *Manager) giveUp(p *peer) {
	why := "no node has that ID, or it is out of reach"
	if p.reach.found != nil || len(p.sessions) > 0 {
		why = "it was here lately, and does not answer"
	}
	m.endReach(p)
	m.dropKeys(p)
	queue := p.queue
	p.queue = nil
	for _, packet := range queue {
		m.queuedBytes -= len(packet)
		m.count(tally.DropUnreachable)
		m.Undeliverable(packet)
	}
	m.failCalls(func(c *call) bool { return c.peer == p.id }, why)
}

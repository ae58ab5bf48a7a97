package session

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// giveUpAfter keeps the ICMP error for an unknown ID within three seconds.
	giveUpAfter = 2700 * time.Millisecond
	// A node that is known to exist gets patientHops round trips of one idle hop instead,
	// if that is longer, up to patientLimit.
	patientHops, patientLimit = 32, 12 * time.Second
	// After the error, an answer to what was sent is still taken for lingerFor.
	lingerFor = 30 * time.Second

	// Knocks are knockEvery apart, or knockHops round trips of one hop. Each hop repairs its
	// own losses, so from the second on the gap doubles, up to maxKnockDoublings times.
	maxKnockDoublings     = 4
	knockEvery, knockHops = 100 * time.Millisecond, 4
	// patientKnocks is how many knocks go unanswered before the address is doubted.
	patientKnocks = 3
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
	// routine says that only the keys' age is the cause, so they serve on meanwhile.
	routine bool
	// lingering says that the deadline has passed, and nothing more is sent.
	lingering bool
	// linkBy is how long the first knock waits for a link to a peer in range.
	linkBy time.Duration

	lookup             uint32 // the token of the query under way
	lookups            int
	lookupAt, lookedAt time.Duration
	found              shar.HID
	life               uint32 // of the one found
	record             locserver.Version

	// knockAt is 0 while the attempt lingers, and nextKnock is then what it would be.
	knockAt, nextKnock time.Duration
	knocks             int

	handshake *secure.Handshake
	init      []byte
}

// seek returns a peer that is being reached, or nil if there is no room.
func (m *Manager) seek(id shar.ID) *peer {
	if p := m.byID[id]; (p == nil || (p.reach != nil && p.reach.lingering && len(p.sessions) == 0)) && m.reaching >= maxReaching/2 {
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
		p.reach = &reach{lingering: true}
	}
	r := p.reach
	if r.lingering {
		r.lingering, r.deadline, r.knockAt, r.lookups, m.due = false, m.now+giveUpAfter, max(m.now, r.nextKnock), 0, m.now
		r.record = locserver.Version{}
		m.reaching++
		switch {
		case len(p.sessions) > 0:
			m.bePatient(r)
		case r.handshake == nil && m.inRange(p.id) != nil:
			r.found, r.linkBy = shar.HID{p.id}, m.now+m.knockGap()
		case r.lookup == 0:
			r.lookupAt = m.now
		}
	}
	r.rekey, r.routine = r.rekey || rekey, false
	return r
}

// inRange returns the link to a node in the crowd around us, which needs no lookup.
func (m *Manager) inRange(id shar.ID) *link.Carrier {
	m.Publish()
	if routes := m.Plane.Routes(); routes.Crowded {
		return routes.Heard[id]
	}
	return nil
}

// WaysChanged says that a link has come or gone.
func (m *Manager) WaysChanged(now time.Duration) {
	for _, p := range m.peers {
		if r := p.reach; r != nil && r.linkBy > now {
			r.knockAt, m.due = now, now
		}
	}
}

func (m *Manager) knockGap() time.Duration { return max(knockEvery, knockHops*m.RoundTrip()) }

func (m *Manager) bePatient(r *reach) {
	r.deadline = max(r.deadline, m.now+min(patientHops*(m.RoundTrip()-m.Delay()), patientLimit))
}

func (m *Manager) endReach(p *peer) {
	if p.reach != nil {
		m.linger(p.reach)
		p.reach = nil
	}
}

func (m *Manager) linger(r *reach) {
	if r.lingering {
		return
	}
	r.lingering, r.deadline, r.knockAt, r.lookupAt, r.linkBy = true, m.now+lingerFor, 0, 0, 0
	if m.reaching--; m.reaching == 0 {
		m.turnedAway = TurnedAway{}
	}
}

// doubtAddress has the peer looked up again, as soon as is decent.
func (m *Manager) doubtAddress(r *reach) {
	if r.lookup == 0 && r.lookupAt == 0 && !r.lingering {
		r.lookupAt = m.now
		if r.lookups > 0 {
			r.lookupAt = max(m.now, r.lookedAt+min(firstLookupGap<<min(r.lookups-1, 8), lastLookupGap)+2*m.RoundTrip())
		}
		m.due = pace.Earlier(m.due, r.lookupAt)
	}
}

func (m *Manager) pursue(p *peer) {
	r := p.reach
	if m.now >= r.deadline {
		if m.giveUp(p); p.reach == nil {
			return
		}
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
		// The record that failed may have been forged, with a version that hides the true one.
		r.record = locserver.Version{}
		// While knocks are on their way, each asks for the next lookup.
		if r.knocks == 0 || r.knockAt == 0 || r.lookups < 3 {
			m.doubtAddress(r)
		}
		if r.lingering && r.found == nil && len(p.sessions) == 0 {
			m.endReach(p)
			m.due = now
		}
		return
	}
	record := &result.Records[0]
	if r.lingering {
		m.startReach(p, false).lookupAt = 0
	}
	if r.found == nil {
		// In a mesh so wide that the lookup was slow, the handshake will be too.
		r.deadline = max(r.deadline, now+2*(now-r.lookedAt))
		m.bePatient(r)
	}
	if !r.found.Equal(record.HID) || r.life != record.Owner.Life {
		r.knocks, r.knockAt, m.due = 0, now, now
	}
	r.found, r.life, r.record = record.HID, record.Owner.Life, locserver.Version{Life: record.Owner.Life, Version: record.Version}
}

// knock asks for an answer where the peer was last heard from, and where LS says
// that it is.
func (m *Manager) knock(p *peer) {
	r := p.reach
	// The handshake must not take a longer way than the packets after it will.
	if m.now < r.linkBy {
		if c := m.inRange(p.id); c != nil && c.Peek() == nil {
			c.Touch()
			r.knockAt = r.linkBy
			return
		}
	}
	r.linkBy = 0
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
	if !routed {
		r.knockAt = m.now + knockEvery/4 // a route may come with any batch of changes
		m.doubtAddress(r)
		return
	}
	// What waited only for a route need not wait for the answer too.
	if !r.rekey && !slices.ContainsFunc(p.queue, func(q queued) bool { return q.sealed != nil }) {
		m.drain(p)
	}
	r.knocks++
	r.nextKnock = m.now + m.knockGap()<<min(max(r.knocks-2, 0), maxKnockDoublings)
	if r.knockAt = r.nextKnock; r.knocks > patientKnocks {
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

// giveUp fails all that waits for a peer. What has been sent may only be slow, so the
// attempt lingers, and is given up a second time.
func (m *Manager) giveUp(p *peer) {
	r := p.reach
	why := "no node has that ID, or it is out of reach"
	if r.found != nil || len(p.sessions) > 0 {
		why = "it was here lately, and does not answer"
	}
	switch {
	case r.routine:
	case p.age >= rejectAfter, p.current != nil && !m.Trust.Accepts(p.current.Peer.Key):
		m.dropKeys(p)
	default:
		m.retire(p) // The peer may come back with these keys, and its packets must still open.
	}
	if r.lingering || (r.lookup == 0 && r.found == nil && len(p.sessions) == 0) {
		m.endReach(p)
	} else {
		m.linger(r)
	}
	queue := p.queue
	p.queue = nil
	for _, q := range queue {
		m.queuedBytes -= q.size()
		m.count(tally.DropUnreachable)
		m.Undeliverable(q.packet)
	}
	m.failCalls(func(c *call) bool { return c.peer == p.id && (c.expires == 0 || !r.routine) }, why)
}

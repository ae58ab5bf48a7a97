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

	// Attempts are attemptEvery apart, or attemptHops round trips of one hop. Each hop repairs its
	// own losses, so from the second on the gap doubles, up to maxAttemptDoublings times.
	maxAttemptDoublings       = 4
	attemptEvery, attemptHops = 100 * time.Millisecond, 4
	// patientAttempts is how many attempts go unanswered before the address is suspected.
	patientAttempts = 3
	// A node that has just started or moved may not have registered yet, so a
	// lookup that finds nothing is repeated, at growing gaps.
	firstLookupGap, lastLookupGap = 75 * time.Millisecond, 300 * time.Millisecond

	// Half of the attempts are kept for destinations that were asked for twice,
	// which a scan of the mesh prefix does not do.
	maxReaching = 256
)

// reach is an attempt to get an answer from a peer: it looks the peer up, and
// tries each address that it has until one answers.
type reach struct {
	deadline time.Duration
	// rekey says that an answer under the present keys will not do.
	rekey bool
	// routine says that only the keys' age is the cause, so they serve on meanwhile.
	routine bool
	// lingering says that the deadline has passed, and nothing more is sent.
	lingering bool
	// linkBy is how long the first attempt waits for a link to a peer in range.
	linkBy time.Duration

	lookup             uint32 // the token of the query under way
	lookups            int
	lookupAt, lookedAt time.Duration
	found              shar.HID
	life               uint32 // of the one found
	record             locserver.Version

	// attemptAt is 0 while the attempt lingers, and nextAttempt is then what it would be.
	attemptAt, nextAttempt time.Duration
	attempts               int

	handshake *secure.Handshake
	init      []byte
}

// seek returns a peer that is being reached, or nil if there is no room.
func (m *Manager) seek(id shar.ID) *peer {
	if p := m.byID[id]; (p == nil || (p.reach != nil && p.reach.lingering && len(p.sessions) == 0)) && m.reaching >= maxReaching/2 {
		if !m.negativeCache.Has(id) || m.reaching >= maxReaching {
			m.negativeCache.Add(id)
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
		r.lingering, r.deadline, r.attemptAt, r.lookups, m.due = false, m.now+giveUpAfter, max(m.now, r.nextAttempt), 0, m.now
		r.record = locserver.Version{}
		m.reaching++
		switch {
		case len(p.sessions) > 0:
			m.bePatient(r)
		case r.handshake == nil && m.inRange(p.id) != nil:
			r.found, r.linkBy = shar.HID{p.id}, m.now+m.attemptGap()
		case r.lookup == 0:
			r.lookupAt = m.now
		}
	}
	r.rekey, r.routine = r.rekey || rekey, false
	return r
}

// inRange returns the link to a node in the crowd around us, which needs no lookup.
func (m *Manager) inRange(id shar.ID) *link.Adjacency {
	m.Publish()
	if routes := m.Plane.FIB(); routes.Crowded {
		return routes.Heard[id]
	}
	return nil
}

// NextHopsChanged says that a link has come or gone.
func (m *Manager) NextHopsChanged(now time.Duration) {
	for _, p := range m.peers {
		if r := p.reach; r != nil && r.linkBy > now {
			r.attemptAt, m.due = now, now
		}
	}
}

// tryAgainNow ends the back-off of a search for a peer, because one end has a new address.
func (m *Manager) tryAgainNow(p *peer) {
	if r := p.reach; r != nil && r.attemptAt > m.now && r.attempts > 0 {
		r.attempts, r.attemptAt, m.due = 0, m.now, m.now
	}
}

func (m *Manager) attemptGap() time.Duration { return max(attemptEvery, attemptHops*m.RoundTrip()) }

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
	r.lingering, r.deadline, r.attemptAt, r.lookupAt, r.linkBy = true, m.now+lingerFor, 0, 0, 0
	if m.reaching--; m.reaching == 0 {
		m.negativeCache = NegativeCache{}
	}
}

// suspectAddress schedules another lookup, after the back-off if one was made already.
func (m *Manager) suspectAddress(r *reach) {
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
	if pace.Due(r.attemptAt, m.now) {
		m.attempt(p)
	}
	if pace.Due(r.lookupAt, m.now) {
		m.count(tally.Lookups)
		r.lookups++
		r.lookupAt, r.lookedAt = 0, m.now
		r.lookup = m.Lookup(locserver.Request{Key: locserver.Key(p.id), Failed: r.record, Top: r.lookups > 2})
	}
	m.due = pace.Earlier(pace.Earlier(m.due, r.deadline), pace.Earlier(r.attemptAt, r.lookupAt))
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
		// While attempts are on their way, each asks for the next lookup.
		if r.attempts == 0 || r.attemptAt == 0 || r.lookups < 3 {
			m.suspectAddress(r)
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
		r.attempts, r.attemptAt, m.due = 0, now, now
	}
	r.found, r.life, r.record = record.HID, record.Owner.Life, locserver.Version{Life: record.Owner.Life, Version: record.Version}
}

// attempt asks for an answer where the peer was last heard from, and where LS says
// that it is.
func (m *Manager) attempt(p *peer) {
	r := p.reach
	// The handshake must not take a longer way than the packets after it will.
	if m.now < r.linkBy {
		if c := m.inRange(p.id); c != nil && c.Peek() == nil {
			c.Touch()
			r.attemptAt = r.linkBy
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
	if r.attemptAt = 0; len(addresses) == 0 {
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
		r.attemptAt = m.now + attemptEvery/4 // a route may come with any batch of changes
		m.suspectAddress(r)
		return
	}
	// What waited only for a route need not wait for the answer too.
	if !r.rekey && !slices.ContainsFunc(p.queue, func(q queued) bool { return q.sealed != nil }) {
		m.drain(p)
	}
	r.attempts++
	r.nextAttempt = m.now + m.attemptGap()<<min(max(r.attempts-2, 0), maxAttemptDoublings)
	if r.attemptAt = r.nextAttempt; r.attempts > patientAttempts {
		m.suspectAddress(r)
	}
}

// reached ends the attempt, because the peer has answered.
func (m *Manager) reached(p *peer) {
	m.endReach(p)
	m.drain(p)
	m.placeCalls(p)
	if len(p.queue) > 0 {
		// It reaches us, but we have no route to it yet.
		m.startReach(p, false).attemptAt = m.now + attemptEvery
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

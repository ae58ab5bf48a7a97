package link

import (
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/pathfind"
)

const (
	// closeAfter is how long a link stays suspect, with its channel and tables,
	// before it is closed. Reopening costs a full exchange. Answers that are too few
	// to end the suspicion put that off, up to longestSuspicion.
	closeAfter       = 12 * time.Second
	longestSuspicion = time.Minute
	// waking is how long the probes after a sleep may take to find a link dead.
	waking = 5 * time.Second
	// holdDownFor keeps a neighbour whose link was reset from opening it in a loop.
	holdDownFor          = time.Second
	maxHoldDownDoublings = 7

	notOpen pathfind.Link = -1
)

// neighbor is one station, with one control channel, over one or more paths.
type neighbor struct {
	station   shar.Station
	name      string
	due       time.Duration
	forgotten bool

	helloSeq uint64
	seqUntil time.Duration
	helloAt  time.Duration
	meshKey  *secure.MeshKey // the one that its hellos are under
	version  int             // the highest that both speak, by its hellos
	current  bool            // it has proved to speak version 2
	paths    []*endpoint
	onlyPath [1]*endpoint // holds paths while it has one entry, which saves a cache miss

	adjacent           bool // either end wants the link to carry routing
	covered            bool // it is reached well enough without an adjacency
	gapSince           time.Duration
	gaveUpAt, holdDown time.Duration

	attempt            attempt
	response           response
	keys, old, pending *Keys
	renewBy, dropOldAt time.Duration
	heldDownUntil      time.Duration
	failures           int // handshakes in a row that opened no link

	channelID uint64 // 0 without a channel
	channel   *controlChannel

	link         pathfind.Link
	cost         pathfind.Cost
	active       *endpoint
	bonded       []*endpoint // in use beside it
	closeAt      time.Duration
	downSince    time.Duration
	busy, silent bool
	resumed      bool // its silence has just ended
	streamAt     time.Duration
	inflow       inflow
	// expressSent is the count of datagrams at expressAt.
	expressAt    time.Duration
	expressSpell uint32
	expressSent  uint64
	adjacency    *Adjacency
}

func (n *neighbor) endpoint(addr Addr) *endpoint {
	for _, p := range n.paths {
		if p.addr == addr {
			return p
		}
	}
	return nil
}

// heardOn returns a path on which its hellos are on time, or nil.
func (n *neighbor) heardOn(now time.Duration) *endpoint {
	for _, p := range n.paths {
		if p.heard(now) {
			return p
		}
	}
	return nil
}

// joined reports whether it is an adjacency that works, or is being made.
func (n *neighbor) joined() bool { return n.adjacent && (n.active != nil || n.link == notOpen) }

// onOtherRadio reports whether a path and the one in use are on different radios.
func (n *neighbor) onOtherRadio(p *endpoint) bool {
	return n.active != nil && n.active.wireless && p.wireless && p.addr.Interface != n.active.addr.Interface
}

// neighborFor returns a station's entry, new if need be, or nil if there is no
// room.
func (m *Manager) neighborFor(s shar.Station) *neighbor {
	if n := m.byStation[s]; n != nil {
		return n
	}
	strangers := 0
	for _, n := range m.neighbors {
		if n.keys == nil {
			strangers++
		}
	}
	if strangers >= maxStrangers || len(m.neighbors) >= maxNeighbors {
		m.Tally.Add(tally.LimitNeighbors)
		return nil
	}
	n := &neighbor{station: s, link: notOpen, cost: pathfind.Gone, adjacency: &Adjacency{manager: m}}
	n.paths = n.onlyPath[:0]
	m.neighbors = append(m.neighbors, n)
	m.byStation[s] = n
	return n
}

func (m *Manager) addEndpoint(n *neighbor, addr Addr) *endpoint {
	iface, usable := m.iface(addr.Interface)
	if !usable {
		return nil
	}
	spare := slices.IndexFunc(n.paths, func(p *endpoint) bool { return p.state != up })
	if (len(n.paths) == maxPaths && spare < 0) || !m.newPaths.Allow(m.now) {
		m.Tally.Add(tally.LimitNeighbors)
		return nil
	}
	if len(n.paths) == maxPaths {
		n.paths = slices.Delete(n.paths, spare, spare+1)
	}
	p := newEndpoint(m.now, addr, iface, m.budgetFor(addr.Interface))
	n.paths = append(n.paths, p)
	if n.keys != nil {
		p.test(m.now)
	}
	return p
}

// serve does all that is due for a neighbour, and works out when it is next. It reports
// whether it has drawn on a budget.
func (m *Manager) serve(n *neighbor) bool {
	now, spent := m.now, m.spent
	if n.keys == nil {
		m.demand(n)
	}
	if pace.Due(n.attempt.expiry(), now) {
		n.attempt.handshake = nil
	}
	if pace.Due(n.renewBy, now) {
		m.reset(n, errors.New("it has no key that is still listed"))
	}
	if pace.Due(n.dropOldAt, now) {
		n.dropOldAt = 0
		m.setKeys(&n.old, nil)
	}
	if pace.Due(n.attempt.at, now) {
		if n.attempt.at = n.heldDownUntil; now >= n.heldDownUntil {
			m.sendAttempt(n)
		}
	}
	if n.keys != nil {
		m.serveLink(n)
	}
	n.paths = slices.DeleteFunc(n.paths, func(p *endpoint) bool { return p.forgettable(now, n.keys != nil) })
	if len(n.paths) == 0 {
		m.forget(n)
		return false
	}
	if n.keys == nil {
		n.adjacency.setWatched(n.attempt.at != 0)
	}
	n.due = pace.Earlier(pace.Earlier(n.attempt.at, n.attempt.expiry()), pace.Earlier(n.renewBy, n.dropOldAt))
	for _, p := range n.paths {
		n.due = pace.Earlier(n.due, p.deadline(now, n.keys != nil, n.adjacent))
	}
	if n.keys != nil {
		n.due = pace.Earlier(n.due, n.streamAt)
	}
	switch {
	case n.silent:
		n.due = pace.Earlier(n.due, n.channel.ackAt)
	case n.active != nil:
		n.due = pace.Earlier(n.due, n.channel.deadline())
	case n.keys != nil:
		n.due = pace.Earlier(n.due, n.closeAt)
	}
	return m.spent != spent
}

func (m *Manager) serveLink(n *neighbor) {
	now := m.now
	if n.channel.overflowed() {
		m.Tally.Add(tally.LimitBacklog)
		m.reset(n, errors.New("too many control messages are waiting"))
		return
	}
	if len(n.paths) == 0 {
		return
	}
	m.choosePath(n)
	m.watchStream(n)
	// An express link is busy for one probe after any data, and for as long as that goes
	// unanswered. So a flow is probed steadily, and a lone packet once.
	switch p := n.active; {
	case p != nil && p.probeAt <= now && p.budget.free(now):
		n.busy = n.adjacency.busy.Swap(false) || (n.busy && p.misses > 0)
	case p != nil && p.probeAt <= now:
		n.busy = n.busy || n.adjacency.busy.Load()
	case p == nil && !n.adjacent && n.adjacency.busy.Swap(false):
		if p = n.heardOn(now); p != nil && p.probeAt == 0 {
			p.suspect(now)
		}
	}
	for _, p := range n.paths {
		// Another radio is measured too, or it would never be found as good.
		m.watch(n, p, n.busy && (p == n.active || n.onOtherRadio(p) || slices.Contains(n.bonded, p)))
	}
	m.choosePath(n)
	if n.active != nil && n.active.probeAt == 0 && n.keys.duplex.express.Load() && !n.adjacency.busy.Load() {
		n.keys.duplex.express.Store(false)
	}
	n.adjacency.setWatched(n.active == nil || n.active.probeAt != 0)
	if n.active == nil {
		m.awaitAnswer(n)
		return
	}
	if err := n.channel.deliver(func(message []byte) error {
		if n.link == notOpen {
			return nil // a message before this one had the link closed
		}
		return m.Handler.Message(n.link, message)
	}); err != nil {
		m.reset(n, err)
	}
	if n.keys == nil {
		return
	}
	if m.flush(n); n.channel.resent {
		n.channel.resent = false
		n.active.suspect(now)
	}
	if n.keys.sent.Load() > renewAfter && n.attempt.at == 0 {
		n.attempt.start(now, maxAttempts)
	}
}

// awaitAnswer closes a link that has had no working path for too long.
func (m *Manager) awaitAnswer(n *neighbor) {
	if m.now < n.closeAt {
		return
	}
	// On a medium so slow that a trial is still under way, its probes decide.
	for _, p := range n.paths {
		if wait := p.budget.timeout(m.now, p.rtt.base); p.state == onTrial && wait > trialTimeout && m.now < n.keys.made+lossyProbes*wait {
			n.closeAt = m.now + wait
			return
		}
	}
	if n.link == notOpen {
		// It is heard, but too poorly to pass its trial.
		if n.failures++; n.adjacent {
			n.heldDownUntil = m.now + holdDownFor<<min(n.failures, maxHoldDownDoublings)
		}
		m.giveUp(n)
	}
	m.close(n, "it does not answer")
}

package link

import (
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/pace"
	"github.com/shar-mesh/shar/internal/secure"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/pathfind"
)

const (
	// closeAfter is how long a link stays in doubt, with its channel and tables,
	// before it is closed. Reopening costs a full exchange. Answers that are too few
	// to end the doubt put that off, up to longestDoubt.
	closeAfter   = 12 * time.Second
	longestDoubt = time.Minute
	// waking is how long the probes after a sleep may take to find a link dead.
	waking = 5 * time.Second
	// shunFor keeps a neighbour whose link was reset from opening it in a loop.
	shunFor          = time.Second
	maxShunDoublings = 7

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
	paths    []*path

	adjacent           bool // either end wants the link to carry routing
	covered            bool // it is reached well enough without an adjacency
	gapSince           time.Duration
	gaveUpAt, holdDown time.Duration

	knock              knock
	response           response
	keys, old, pending *Keys
	renewBy, dropOldAt time.Duration
	shunnedUntil       time.Duration
	failures           int // handshakes in a row that opened no link

	channelID uint64 // 0 without a channel
	channel   *controlChannel

	link         pathfind.Link
	cost         pathfind.Cost
	active       *path
	bonded       []*path // in use beside it
	closeAt      time.Duration
	downSince    time.Duration
	busy, silent bool
	resumed      bool // its silence has just ended
	streamAt     time.Duration
	// expressSent is the count of datagrams at expressAt.
	expressAt    time.Duration
	expressSpell uint32
	expressSent  uint64
	carrier      *Carrier
}

func (n *neighbor) path(addr Addr) *path {
	for _, p := range n.paths {
		if p.addr == addr {
			return p
		}
	}
	return nil
}

// heardOn returns a path on which its hellos are on time, or nil.
func (n *neighbor) heardOn(now time.Duration) *path {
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
func (n *neighbor) onOtherRadio(p *path) bool {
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
	n := &neighbor{station: s, link: notOpen, cost: pathfind.Gone, carrier: &Carrier{manager: m}}
	m.neighbors = append(m.neighbors, n)
	m.byStation[s] = n
	return n
}

func (m *Manager) addPath(n *neighbor, addr Addr) *path {
	iface, usable := m.iface(addr.Interface)
	if !usable {
		return nil
	}
	spare := slices.IndexFunc(n.paths, func(p *path) bool { return p.state != up })
	if (len(n.paths) == maxPaths && spare < 0) || !m.newPaths.Allow(m.now) {
		m.Tally.Add(tally.LimitNeighbors)
		return nil
	}
	if len(n.paths) == maxPaths {
		n.paths = slices.Delete(n.paths, spare, spare+1)
	}
	p := newPath(m.now, addr, iface, m.budgetFor(addr.Interface))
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
	if pace.Due(n.knock.expiry(), now) {
		n.knock.handshake = nil
	}
	if pace.Due(n.renewBy, now) {
		m.reset(n, errors.New("it has no key that is still listed"))
	}
	if pace.Due(n.dropOldAt, now) {
		n.dropOldAt = 0
		m.setKeys(&n.old, nil)
	}
	if pace.Due(n.knock.at, now) {
		if n.knock.at = n.shunnedUntil; now >= n.shunnedUntil {
			m.sendKnock(n)
		}
	}
	if n.keys != nil {
		m.serveLink(n)
	}
	n.paths = slices.DeleteFunc(n.paths, func(p *path) bool { return p.forgettable(now, n.keys != nil) })
	if len(n.paths) == 0 {
		m.forget(n)
		return false
	}
	if n.keys == nil {
		n.carrier.setWatched(n.knock.at != 0)
	}
	n.due = pace.Earlier(pace.Earlier(n.knock.at, n.knock.expiry()), pace.Earlier(n.renewBy, n.dropOldAt))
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
		n.busy = n.carrier.busy.Swap(false) || (n.busy && p.misses > 0)
	case p != nil && p.probeAt <= now:
		n.busy = n.busy || n.carrier.busy.Load()
	case p == nil && !n.adjacent && n.carrier.busy.Swap(false):
		if p = n.heardOn(now); p != nil && p.probeAt == 0 {
			p.suspect(now)
		}
	}
	for _, p := range n.paths {
		// Another radio is measured too, or it would never be found as good.
		m.watch(n, p, n.busy && (p == n.active || n.onOtherRadio(p) || slices.Contains(n.bonded, p)))
	}
	m.choosePath(n)
	if n.active != nil && n.active.probeAt == 0 && n.keys.duplex.express.Load() && !n.carrier.busy.Load() {
		n.keys.duplex.express.Store(false)
	}
	n.carrier.setWatched(n.active == nil || n.active.probeAt != 0)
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
	if n.keys.sent.Load() > renewAfter && n.knock.at == 0 {
		n.knock.start(now, knockTries)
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
			n.shunnedUntil = m.now + shunFor<<min(n.failures, maxShunDoublings)
		}
		m.giveUp(n)
	}
	m.close(n, "it does not answer")
}

func (m *Manager) open(n *neighbor) {
	i := slices.Index(m.links, nil)
	if i < 0 {
		i, m.links = len(m.links), append(m.links, nil)
	}
	n.link, m.links[i], n.failures = pathfind.Link(i), n, 0
	m.Tally.Add(tally.LinksOpened)
	m.Log.Info("link opened", "node", n.station.ID, "address", n.active.addr.To)
	m.refusals = slices.DeleteFunc(m.refusals, func(r Refusal) bool { return r.Addr == n.active.addr })
	m.hasten()
	m.reselect()
	// Another life with its ID is an earlier one, unless it still answers.
	for _, o := range m.neighbors {
		if o != n && o.station.ID == n.station.ID && o.active != nil {
			o.active.confirmUrgently(m.now)
			m.poke(o)
		}
	}
	m.Handler.Opened(n.link, n.station, n.cost)
}

// close ends the link and its channel. The neighbour is a stranger again.
func (m *Manager) close(n *neighbor, why string) {
	channel := n.channel
	var x *duplex
	if n.keys != nil {
		x = n.keys.duplex
		x.mu.Lock()
		x.closed = true
		x.mu.Unlock()
	}
	m.setKeys(&n.keys, nil)
	m.setKeys(&n.old, nil)
	n.channelID, n.channel, n.active, n.bonded, n.cost, n.renewBy = 0, nil, nil, nil, pathfind.Gone, 0
	n.adjacent, n.silent, n.busy = false, false, false
	n.carrier.update(n)
	for _, p := range n.paths {
		p.unlink()
	}
	m.poke(n)
	if l := n.link; l != notOpen {
		n.link, m.links[l] = notOpen, nil
		m.Tally.Add(tally.LinksClosed)
		m.Log.Info("link closed", "node", n.station.ID, "reason", why)
		m.hasten()
		m.reselect()
		m.Handler.Closed(l)
		m.requeue(channel)
	}
	m.Handler.Salvage(n.salvage(x), nil)
}

// requeue gives back the messages that have not yet entered a failed link's stream.
func (m *Manager) requeue(c *controlChannel) {
	waiting := c.queue
	for c.queue = (queue{}); !waiting.empty(); {
		m.Handler.Requeue(waiting.next())
	}
}

// reset closes a link at both ends, because one of its messages was refused and
// the two must not go on out of step.
func (m *Manager) reset(n *neighbor, err error) {
	m.Tally.Add(tally.LinksReset)
	if m.complaints.Allow(m.now) {
		m.Log.Warn("resetting a link", "node", n.station.ID, "reason", err)
	}
	m.sayBye(n)
	m.close(n, err.Error())
	n.shunnedUntil = m.now + shunFor
}

func (m *Manager) forget(n *neighbor) {
	m.close(n, "it is gone")
	m.setKeys(&n.pending, nil)
	delete(m.byStation, n.station)
	n.forgotten, n.due = true, 0
	m.reselect()
	m.Handler.WaysChanged()
}

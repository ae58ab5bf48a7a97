package link

import (
	"bytes"
	"cmp"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/stream"
)

// measureEvery is how often a link with a stream is probed while it has loss or other paths
// to measure, once its cost fits what is known.
const measureEvery = time.Second

// watchStream does what is due in a link's stream, and has the link probed if that can tell
// something which acknowledgements do not.
func (m *Manager) watchStream(n *neighbor) {
	x, now := n.keys.duplex, m.now
	x.mu.Lock()
	for _, p := range n.paths {
		p.lane.Base, p.lane.Patience, p.lane.Loss = cmp.Or(p.rtt.base, p.budget.quickest, p.rtt.least), p.timeout(now), 0
		if p.costedLoss.lossy() {
			p.lane.Loss = 1 - p.costedLoss.roundTrip()
		}
		if p.answered {
			p.answered = false
			p.lane.Answered()
		}
	}
	var sent, losing bool
	var last uint64
	var wakeAt time.Duration
	if x.ends != nil {
		m.tendStream(n, x)
		sent, losing, last, wakeAt = x.sent || !x.out.Idle(), x.out.Losing(now), x.in.Last(), x.wakeAt
		x.sent = false
	}
	x.mu.Unlock()
	stopped := n.inflow.stopped(now, last)
	n.streamAt, n.resumed = pace.Earlier(wakeAt, n.inflow.stopsAt), false

	p := n.active
	if stopped && p != nil && n.adjacent {
		p.suspect(now)
	}
	switch {
	case p == nil || !sent:
	case (losing || p.loss.lossy()) && (!p.loss.has(lossyProbes) || p.loss.differs(&p.costedLoss)),
		(losing || p.costedLoss.lossy() || len(n.paths) > 1) && now-p.probedAt >= measureEvery,
		(n.adjacency.large.Load() && now >= p.size.checkAt) || p.size.misses > 0:
		n.adjacency.busy.Store(true)
	case now-p.costedAt >= probeLimit:
		m.updateCost(p) // the driver may know of a change
	}
}

// tendStream sends what is due, and sets x.wakeAt. The caller holds the lock.
func (m *Manager) tendStream(n *neighbor, x *duplex) {
	now := m.now
	m.egress.Now, m.egress.Tally = now, m.Tally
	if n.resumed {
		x.out.Resume(now)
	}
	// What is due is worked out below, so nobody need be woken for it.
	x.wakeAt = 1
	if n.active != nil && !n.silent {
		x.out.Expire(now, n.adjacency.Peek().lanes, m.Bond && len(n.bonded) > 0, func(l *stream.Lane) {
			for _, p := range n.paths {
				if p.lane == l {
					p.overdue(now)
				}
			}
		})
		n.adjacency.pump(&m.egress, x)
	}
	if pace.Due(x.in.AckAt(), now) {
		x.acknowledge(&m.egress, n.keys, n.answerPath(x.cameIn).addr)
	}
	if x.wakeAt = x.in.AckAt(); n.active != nil && !n.silent {
		x.wakeAt = pace.Earlier(x.wakeAt, x.out.Deadline())
	}
	if x.out.Idle() && x.wakeAt == 0 {
		x.out.Drain(nil) // frees its lists
	}
}

// answerPath returns the path to acknowledge on: by the interface that data came in on.
func (n *neighbor) answerPath(cameIn int) *endpoint {
	best := cmp.Or(n.active, n.paths[0])
	for _, p := range n.paths {
		if p.addr.Interface == cameIn && (best.addr.Interface != cameIn || (best.state != up && p.state == up)) {
			best = p
		}
	}
	return best
}

// reviewExpress takes a link out of express, on the answer to a probe.
func (m *Manager) reviewExpress(n *neighbor, p *endpoint, rtt time.Duration) {
	x, sent := n.keys.duplex, n.keys.sent.Load()
	if p != n.active || !x.express.Load() {
		return
	}
	if n.expressSpell == x.spells.Load() && sent >= n.expressSent {
		least := uint64(expressPackets * (m.now - n.expressAt) / expressWithin / 4)
		x.express.Store(sent-n.expressSent >= least && rtt < p.rtt.least+expressDelay)
	}
	n.expressAt, n.expressSent, n.expressSpell = m.now, sent, x.spells.Load()
}

// salvage returns all the data that a link has taken and not seen arrive.
func (n *neighbor) salvage(x *duplex) [][]byte {
	datagrams := n.adjacency.kept.takeAll()
	if x == nil {
		return datagrams
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.express.Store(false); x.ends != nil {
		x.out.Drain(func(p *stream.Packet) { datagrams = append(datagrams, bytes.Clone(p.Data[p.Inner:])) })
	}
	return datagrams
}

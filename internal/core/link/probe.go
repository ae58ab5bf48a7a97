package link

import (
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
)

// watch sends the probe that is due on a path, or gives the path up.
func (m *Manager) watch(n *neighbor, p *endpoint, busy bool) {
	now := m.now
	switch {
	case p.state != up || now < p.helloBy:
	case n.adjacent:
		p.suspect(now)
	case now >= p.helloBy+slowHello:
		// A whole crowd must not ask after one missed hello.
		p.fail(now)
		p.tries = 0
	}
	if busy && p.state == up && p.probeAt == 0 {
		p.probeAt = now
	}
	if !pace.Due(p.probeAt, now) {
		return
	}
	m.judge(n, p)
	switch {
	case p.state == down && p.tries == 0:
		p.probeAt = 0
	case p.state == up && !busy && !p.asked && !p.measuring && p.misses == 0:
		p.probeAt = 0
		if p == n.active {
			n.adjacency.kept.release()
		}
	case !p.budget.free(now):
		p.probeAt = p.budget.freeAt
	default:
		if busy && p.state == up {
			m.checkSize(n, p)
		}
		m.begin()
		m.probe(n, p, busy)
		m.seal(n, p)
	}
}

// judge acts on the probes that a path has missed.
func (m *Manager) judge(n *neighbor, p *endpoint) {
	limit := p.missLimit()
	switch {
	case p.state == down || p.misses < limit:
	case p.state == onTrial:
		if p.misses >= testMisses {
			p.fail(m.now)
		}
	case n.link == notOpen || p.expected, p.misses >= limit+holdProbes && m.now >= p.probedAt+m.departures.hold(p.probedAt):
		p.fail(m.now)
	case !p.silent:
		p.silent, p.gap = true, firstSuspicionGap
	}
}

// probe adds a probe to the datagram that is being made, and sets the time of the next.
func (m *Manager) probe(n *neighbor, p *endpoint, busy bool) {
	now := m.now
	wait := max(p.timeout(now), retryGap)
	switch {
	case p.state == down:
		p.tries--
		wait, p.gap = max(p.gap, p.budget.timeout(now, p.rtt.base)), min(2*p.gap, lastSuspicionGap)
	case p.silent:
		gap := p.gap
		if left := p.probedAt + m.departures.hold(p.probedAt) - now; left > 0 {
			gap = min(gap, left)
		}
		wait, p.gap = max(gap, wait), min(2*p.gap, lastSilentGap)
	case p.state == onTrial && p.rtt.mean == 0:
		if p.misses > 0 {
			m.unanswered(p, p.last)
		}
		wait = min(max(wait<<min(p.misses/cleanProbes, 4), p.timeout(now)), maxTimeout)
	case p.state == onTrial || (p.measuring && p.misses == 0):
		// Each answer brings the next probe forward. Without one, haste would only
		// crowd air that may be crowded already, and read that as loss.
		wait = min(wait, max(trialTimeout, p.budget.timeout(now, p.rtt.base)))
	default:
		if p.misses > 0 {
			wait = max(wait/2, retryGap)
		}
		if !busy && !p.urgent {
			wait = max(wait, patience*retryGap)
		}
	}
	p.probeAt = now + wait
	m.addProbe(n, p)
}

// onProbe answers a probe. In a trial, our own next one rides with the answer.
func (m *Manager) onProbe(n *neighbor, p *endpoint, body []byte) {
	flags := body[8]
	p.probesHeard++
	n.current = flags&flagCurrent != 0
	if p.farRadio = flags&flagRadio != 0; flags&flagAdjacent != 0 {
		m.adjoin(n)
	}
	var echo [12]byte
	be.PutUint32(echo[copy(echo[:8], body):], p.probesHeard)
	m.begin()
	m.frame(frameEcho, echo[:], 0)
	if p.state == onTrial && p.misses == 0 {
		m.probe(n, p, false)
	}
	m.seal(n, p)
	switch suspected := flags&flagSuspect != 0; {
	case p.state == down && p.probeAt == 0 && !suspected, p.state == up && suspected, p.silent:
		p.suspect(m.now)
	}
}

// onEcho takes the answer to a probe.
func (m *Manager) onEcho(n *neighbor, p *endpoint, seq, heard uint32, rtt time.Duration) {
	now := m.now
	if int32(p.probeSeq-seq) < 0 {
		return
	}
	p.rtt.add(now, rtt)
	p.budget.observe(now, rtt, p.rtt.base)
	if n.link != notOpen {
		n.closeAt = min(now+closeAfter, n.downSince+longestSuspicion)
	}
	if p.state == down {
		p.test(now + testGap)
	}
	if !p.loss.started && p.state == onTrial && n.adjacent && rtt < quickPath {
		m.probeSizes(n, p, false)
	}
	if p.silent {
		m.recover(n, p, seq, heard)
	}
	p.loss.add(seq, heard)
	m.reviewExpress(n, p, rtt)
	p.misses, p.asked, p.urgent, p.expected, p.answered = 0, false, false, false, true
	if p.helloBy <= now {
		p.helloBy = now + longestHelloGap + helloGrace
	}
	if p == n.active {
		n.adjacency.kept.confirm(seq)
	}
	// A few answers prove a new path clean, but not one that has been lossy. A link for
	// packets only is measured by the probes that its packets cause.
	measured := p.loss.has(lossyProbes) || (p.recheckAt == 0 && (p.loss.clean() || !n.adjacent))
	if p.measuring && !p.loss.clean() {
		// A recheck looks for a clear change, and stops early if it sees none.
		measured = p.loss.has(lossWindow) || (p.loss.probes >= recheckProbes && !p.loss.differs(&p.costedLoss))
	}
	switch {
	case p.state == onTrial && measured:
		p.state, p.wasUp = up, true
	case p.state == onTrial || (p.measuring && !measured):
		if seq == p.probeSeq {
			p.probeAt = pace.Earlier(p.probeAt, now+testGap)
		}
		return
	}
	p.measuring = false
	p.probeAt = max(p.probedAt+min(max(probeEvery, probeRoundTrips*p.rtt.mean), probeLimit), now+testGap)
	m.updateCost(p)
}

// recover ends a silence. If probes were lost in it, and not just late, so was express data.
func (m *Manager) recover(n *neighbor, p *endpoint, seq, heard uint32) {
	p.silent = false
	if p == n.active && seq-p.loss.seq != heard-p.loss.heard {
		m.Handler.Salvage(n.salvage(nil), nil)
	}
	// One outage says nothing of the path's loss. A second soon after it does.
	if p.outageAt == 0 || m.now-p.outageAt > closeAfter {
		p.outageAt, p.loss.seq, p.loss.heard = m.now, seq-1, heard-1
	}
}

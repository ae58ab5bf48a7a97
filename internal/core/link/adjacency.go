package link

import (
	"cmp"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// An adjacency is a link that carries routing and location messages. Two stations that
// both hear few others always have one. In a crowd a station draws a few, and adds
// one to any station that a single loss would otherwise part from it. Either end's
// wish makes an adjacency, and it lasts as long as the link. Everyone else who is
// heard gets a link for packets only, when the first packet asks for it.
const (
	// crowd is the most stations that an interface hears without being crowded.
	crowd = 12
	// A station draws adjacencies until fewestAdjacencies are good, or it has twice that.
	// With four, paths through a crowd of 40 neighbours are over a fifth too long.
	fewestAdjacencies = 5
	// A round of closing gaps lasts as long as one of hellos, or roundDelays queueing delays.
	// It adds at most mostPicks, since the hellos that it goes by may be stale.
	roundDelays, mostPicks = 8, 2

	// The choice waits until no new station has been heard for listenFor, and at most
	// listenLimit, so that a crowd is not taken for its first few members.
	listenFor, listenLimit = 60 * time.Millisecond, 500 * time.Millisecond
	// A station that was asked for a link in vain is left alone for firstHoldDown,
	// doubling with each failure.
	firstHoldDown, maxHoldDoublings = time.Second, 6
)

// mark stands for a station in a hello's list.
type mark = uint32

// Mark hashes a station for such a list.
func Mark(s shar.Station) uint32 { return uint32(s.ID)*0x9e3779b1 ^ s.Life }

// draw ranks a pair of stations alike at both ends, so that both tend to pick each other.
func draw(a, b mark) uint64 {
	x := (uint64(min(a, b))<<32 | uint64(max(a, b))) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>29) * 0x94d049bb133111eb
	return x ^ x>>32
}

// selection is the state of the choice of adjacencies.
type selection struct {
	at, since time.Duration
	pickAt    time.Duration // when the next round may close gaps
	heard     map[int]int   // stations on each interface, as last counted
}

// reselect has the choice made again soon.
func (m *Manager) reselect() {
	if s := &m.selection; s.since == 0 {
		s.since, s.at = m.now, m.now+listenFor
	}
}

// onNewStation puts the choice off, and lets the newcomer see a crowd that it has joined.
func (m *Manager) onNewStation() {
	m.reselect()
	s := &m.selection
	s.at = min(m.now+listenFor, s.since+listenLimit)
	if m.census() > crowd {
		for index, heard := range s.heard {
			if heard > crowd {
				m.budgetFor(index).expectCrowd(m.now, heard)
			}
		}
		m.greetSoon()
	}
	m.Handler.NextHopsChanged()
}

// census counts the stations on each interface, and returns the largest count.
func (m *Manager) census() (most int) {
	heard := m.selection.heard
	clear(heard)
	for _, n := range m.neighbors {
		for i, p := range n.paths {
			index := p.addr.Interface
			if index != 0 && p.heard(m.now) && !slices.ContainsFunc(n.paths[:i], func(q *endpoint) bool { return q.addr.Interface == index }) {
				heard[index]++
				most = max(most, heard[index])
			}
		}
	}
	for _, b := range m.budgets {
		b.stations = heard[b.index]
	}
	return most
}

// adjacencyList lists, for a hello, the adjacencies that work or are on trial.
func (m *Manager) adjacencyList() (marks []mark) {
	for _, n := range m.neighbors {
		if n.joined() && n.keys != nil && len(marks) < wire.MaxAdjacencies {
			marks = append(marks, Mark(n.station))
		}
	}
	return marks
}

// disagrees compares a hello's list with our own view, and acts if one end has closed an
// adjacency that the other still counts on. Hellos alone would keep that end content.
func (m *Manager) disagrees(n *neighbor, p *endpoint, h *wire.Hello) bool {
	switch listed := slices.Contains(h.Adjacencies, Mark(m.Self)); {
	case listed && !n.adjacent && m.now >= n.holdDown:
		m.adjoin(n)
	case !listed && n.link != notOpen && len(h.Adjacencies) < wire.MaxAdjacencies:
		p.suspect(m.now)
	default:
		return false
	}
	return true
}

// inCrowd reports whether every path to a station lies in a crowd, at either end.
func (m *Manager) inCrowd(n *neighbor) bool {
	return !slices.ContainsFunc(n.paths, func(p *endpoint) bool { return !p.crowded && m.selection.heard[p.addr.Interface] <= crowd })
}

// selectAdjacencies asks for those that are missing.
func (m *Manager) selectAdjacencies() {
	s, now, self := &m.selection, m.now, Mark(m.Self)
	s.at, s.since = 0, 0
	m.census()
	var candidates []*neighbor
	for _, n := range m.neighbors {
		switch {
		case n.adjacent || n.heardOn(now) == nil:
		case now < n.holdDown && n.helloAt <= n.gaveUpAt:
		case !m.inCrowd(n):
			m.adjoin(n)
		case now >= n.holdDown:
			candidates = append(candidates, n)
		}
	}
	slices.SortFunc(candidates, func(a, b *neighbor) int {
		return cmp.Compare(draw(self, Mark(a.station)), draw(self, Mark(b.station)))
	})
	for missing := m.missingAdjacencies(); missing > 0 && len(candidates) > 0; missing-- {
		m.adjoin(candidates[0])
		candidates = candidates[1:]
	}
	if len(candidates) > 0 {
		m.closeGaps(candidates)
	}
}

// missingAdjacencies counts one as good while it is being made, and then if it is clean
// and costs at most twice the cheapest on its interface.
func (m *Manager) missingAdjacencies() int {
	cheapest := map[int]pathfind.Cost{}
	for _, n := range m.links {
		if n != nil && n.active != nil {
			index := n.active.addr.Interface
			cheapest[index] = min(cmp.Or(cheapest[index], n.cost), n.cost)
		}
	}
	good, all := 0, 0
	for _, n := range m.neighbors {
		if n.joined() {
			all++
			if p := n.active; p == nil || (!p.costedLoss.lossy() && n.cost <= 2*cheapest[p.addr.Interface]) {
				good++
			}
		}
	}
	return min(fewestAdjacencies-good, 2*fewestAdjacencies-all)
}

// closeGaps adds adjacencies to the candidates that are not covered: that the known
// adjacencies do not reach by two paths with no station in common. A gap must outlast
// two rounds and a hello of the candidate's, which may show that others have closed it, or
// else six rounds.
func (m *Manager) closeGaps(candidates []*neighbor) {
	s, now, floor := &m.selection, m.now, m.helloFloor()
	round := max(floor, roundDelays*m.Delay(now))
	g := newGraph(Mark(m.Self))
	for _, n := range m.neighbors {
		v := g.vertex(Mark(n.station))
		if n.joined() {
			g.join(0, v)
		}
		for _, p := range n.paths {
			for _, other := range p.adjacencies {
				if w := g.vertex(other); w != 0 && p.heard(now) {
					g.join(v, w)
				}
			}
		}
	}
	covered, picks := g.biconnected(), 0
	for _, n := range candidates {
		v := g.vertex(Mark(n.station))
		if n.covered = covered[v]; n.covered {
			n.gapSince = 0
			continue
		}
		n.gapSince = cmp.Or(n.gapSince, now)
		age, fresh := now-n.gapSince, n.helloAt >= n.gapSince+round
		if (age >= 6*round || (fresh && age >= 2*round)) && now >= s.pickAt && picks < mostPicks {
			m.adjoin(n)
			g.join(0, v)
			covered = g.biconnected()
			picks++
		}
		// At random, so that few of those who see one gap act on it at once.
		s.at = pace.Earlier(s.at, now+floor+time.Duration(m.Rand.Int64N(int64(floor))))
	}
	if picks > 0 {
		s.pickAt = now + round
	}
}

// adjoin makes a neighbour adjacent, by our wish or by its own.
func (m *Manager) adjoin(n *neighbor) {
	if n.adjacent {
		return
	}
	n.adjacent, n.covered, n.gapSince = true, false, 0
	m.Handler.NextHopsChanged()
	if n.keys != nil {
		// A link for packets only has had no trial.
		n.closeAt = m.now + closeAfter
		for _, p := range n.paths {
			p.test(m.now)
		}
	} else if p := n.heardOn(m.now); p != nil {
		n.attempt.again(m.now, p)
	}
	m.poke(n)
}

// giveUp leaves alone for a while a neighbour that no link could be made with. Outside a
// crowd, its next hello ends that.
func (m *Manager) giveUp(n *neighbor) {
	n.gaveUpAt = m.now
	n.holdDown = m.now + firstHoldDown<<min(n.attempt.rounds+n.failures, maxHoldDoublings)
	if n.adjacent {
		n.adjacent = false
		m.reselect()
	}
}

// demand starts a link for packets only, if the data path has asked for one.
func (m *Manager) demand(n *neighbor) {
	if n.adjacency.busy.Swap(false) && n.attempt.at == 0 && m.now >= n.holdDown {
		if p := n.heardOn(m.now); p != nil && m.demands.Allow(m.now) {
			n.attempt.again(m.now, p)
		}
	}
}

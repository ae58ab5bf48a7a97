package link

import (
	"slices"

	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/pathfind"
)

const bondCosts = 4

// better reports whether a path that is up should be used in place of another.
func better(p, than, inUse *endpoint) bool {
	switch {
	case than == nil:
		return true
	case p.silent != than.silent:
		return than.silent
	case p.cost != than.cost:
		return p.cost < than.cost
	}
	// A later path on the same interface mostly means that the neighbour's address
	// has changed, so it wins a tie without waiting for the earlier one to fail.
	return p == inUse || p.addr.Interface == than.addr.Interface
}

// choosePath picks the best path that is up, and tells the station and the data path
// what has changed. A silent path still sets the link's cost, so that nobody else
// hears of a stall.
func (m *Manager) choosePath(n *neighbor) {
	was, wasSilent, cost := n.active, n.silent, pathfind.Gone
	n.active, n.bonded = nil, n.bonded[:0]
	for _, p := range n.paths {
		if p.state == up {
			if cost = min(cost, p.cost); better(p, n.active, was) {
				n.active = p
			}
		}
	}
	if n.silent = n.active != nil && n.active.silent; n.active != nil {
		for _, p := range n.paths {
			if p.state == up && !p.silent && m.usableBeside(n, p) {
				n.bonded = append(n.bonded, p)
			}
		}
		if n.active != was && n.busy {
			n.active.suspect(m.now)
		}
	}
	n.adjacency.update(n)
	lost := was != nil && n.active == nil
	if lost {
		m.onLost(n)
	}
	if n.silent != wasSilent || (n.link == notOpen && cost != n.cost) {
		m.Handler.NextHopsChanged()
	}
	if n.link != notOpen && n.active != nil && !n.silent && (wasSilent || was == nil) {
		m.departures.reset()
	}
	changed := cost != n.cost
	switch n.cost = cost; {
	case n.link != notOpen && changed:
		m.Handler.CostChanged(n.link, cost)
	case n.link == notOpen && n.adjacent && n.active != nil:
		m.open(n)
	}
	if n.link != notOpen && (lost || (was == nil && n.active != nil)) {
		m.resetHellos()
		m.reselect()
	}
	if lost {
		m.requeue(n.channel)
	}
	switch {
	case was == nil:
	case n.active == nil:
		m.Handler.Salvage(n.salvage(n.keys.duplex), nil)
	case was.state != up, was.silent && was != n.active:
		// The stream goes on over the other path by itself.
		m.Handler.Salvage(n.salvage(nil), nil)
	case n.silent && !wasSilent:
		m.Handler.Salvage(n.salvage(n.keys.duplex), n.adjacency)
	}
	n.resumed = n.resumed || (wasSilent && !n.silent)
}

// usableBeside reports whether a path is used beside the best one. With bonding, one on each
// other interface is, unless it costs bondCosts times as much. Without, one on another radio
// that is as good carries what came in on the first.
func (m *Manager) usableBeside(n *neighbor, p *endpoint) bool {
	if !m.Bond || !n.current {
		return len(n.bonded) == 0 && n.onOtherRadio(p) && !clearStep(n.active.cost, p.cost)
	}
	taken := func(q *endpoint) bool { return q.addr.Interface == p.addr.Interface }
	return !taken(n.active) && !slices.ContainsFunc(n.bonded, taken) && p.cost <= bondCosts*n.active.cost
}

// onLost notes that a link has no working path left.
func (m *Manager) onLost(n *neighbor) {
	n.downSince, n.closeAt = m.now, m.now+closeAfter
	if n.link == notOpen {
		return
	}
	m.Tally.Add(tally.LinksSuspected)
	m.departures.add(m.now)
	m.Log.Debug("link in doubt", "node", n.station.ID)
	if m.now < m.wakingUntil {
		m.Handler.WasAway(m.now)
	}
}

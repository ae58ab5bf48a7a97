package link

import (
	"slices"

	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/pathfind"
)

func (m *Manager) open(n *neighbor) {
	i := slices.Index(m.links, nil)
	if i < 0 {
		i, m.links = len(m.links), append(m.links, nil)
	}
	n.link, m.links[i], n.failures = pathfind.Link(i), n, 0
	m.Tally.Add(tally.LinksOpened)
	m.Log.Info("link opened", "node", n.station.ID, "address", n.active.addr.To)
	m.refusals = slices.DeleteFunc(m.refusals, func(r Refusal) bool { return r.Addr == n.active.addr })
	m.resetHellos()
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

// close ends the link and its channel. The neighbour is then only heard, with no keys.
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
	n.adjacency.update(n)
	for _, p := range n.paths {
		p.unlink()
	}
	m.poke(n)
	if l := n.link; l != notOpen {
		n.link, m.links[l] = notOpen, nil
		m.Tally.Add(tally.LinksClosed)
		m.Log.Info("link closed", "node", n.station.ID, "reason", why)
		m.resetHellos()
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
	n.heldDownUntil = m.now + holdDownFor
}

func (m *Manager) forget(n *neighbor) {
	m.close(n, "it is gone")
	m.setKeys(&n.pending, nil)
	delete(m.byStation, n.station)
	n.forgotten, n.due = true, 0
	m.reselect()
	m.Handler.NextHopsChanged()
}

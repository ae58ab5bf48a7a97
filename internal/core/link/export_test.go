package link

import "time"

// These put a manager in a state that would take too long to reach by datagrams.

// PretendSent sets how many data datagrams each link has sent under its keys.
func (m *Manager) PretendSent(datagrams uint64) {
	for _, n := range m.neighbors {
		n.keys.sent.Store(datagrams)
	}
}

// PretendLinked makes all that are heard count as linked. No Tick may follow.
func (m *Manager) PretendLinked() {
	for _, n := range m.neighbors {
		n.keys = &Keys{duplex: new(duplex)}
	}
}

// SpendHandshakes uses up all that are allowed now, and counts them.
func (m *Manager) SpendHandshakes(now time.Duration) (n int) {
	for n < 1<<16 && m.handshakes.Allow(now) {
		n++
	}
	return n
}

// PretendVersion1 makes every neighbour count as of the first release, until it next probes.
func (m *Manager) PretendVersion1() {
	for _, n := range m.neighbors {
		n.current = false
		n.adjacency.update(n)
	}
}

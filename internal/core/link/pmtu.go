package link

import (
	"time"

	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	// floorSize is the datagram that every path is taken to carry, and ipv6Size
	// the one that fits IPv6's smallest link.
	floorSize = 520
	ipv6Size  = 1232
	// underlay is the IPv6 and UDP headers.
	underlay = 48

	// A path with a round trip of quickPath or more may be slow or busy, so its size is not
	// tried until something large is to be sent.
	quickPath = 10 * time.Millisecond

	// A path that carries large data is checked once a second, or on a slow path once in
	// checkSizeRoundTrips, up to checkSizeLimit.
	checkSizeEvery, checkSizeLimit = time.Second, 16 * time.Second
	checkSizeRoundTrips            = 200
)

// pmtuProber finds the largest datagram that a path carries, with padded probes,
// because something on the way may drop large ones in silence. Data that is
// larger crosses the path in fragments.
type pmtuProber struct {
	proven, most int
	checkAt      time.Duration
	misses       int
	tried        bool
}

func newPMTUProber(mtu int) pmtuProber {
	return pmtuProber{proven: floorSize, most: min(max(mtu-underlay, floorSize), wire.MaxDatagram)}
}

// probeSizes tries the largest size, and if thorough the one below it too.
func (m *Manager) probeSizes(n *neighbor, p *endpoint, thorough bool) {
	if iface, ok := m.iface(p.addr.Interface); ok {
		p.size.most = newPMTUProber(iface.MTU).most
		p.size.proven = min(p.size.proven, p.size.most)
	}
	if p.size.tried = true; p.size.proven < p.size.most {
		m.sendPadding(n, p, p.size.most)
	}
	if thorough && p.size.proven < ipv6Size && ipv6Size < p.size.most {
		m.sendPadding(n, p, ipv6Size)
	}
}

func (p *endpoint) nextSizeCheck(now time.Duration) time.Duration {
	return now + min(max(checkSizeEvery, checkSizeRoundTrips*p.rtt.least), checkSizeLimit)
}

// checkSize runs before each probe of a busy path, so that its answer comes before the
// probe's. It acts if large data has passed.
func (m *Manager) checkSize(n *neighbor, p *endpoint) {
	s := &p.size
	if m.now < s.checkAt || p.misses > 1 || (s.misses == 0 && !n.adjacency.large.Swap(false)) {
		return
	}
	if s.misses >= p.missLimit() {
		s.proven, s.misses = floorSize, 0
	}
	if s.misses == 0 {
		m.probeSizes(n, p, true)
	}
	if s.proven == floorSize {
		s.checkAt = p.nextSizeCheck(m.now)
		return
	}
	s.misses++
	m.sendPadding(n, p, s.proven)
}

func (p *endpoint) onCarried(now time.Duration, size int) {
	if s := &p.size; size >= s.proven {
		s.proven, s.misses, s.checkAt = min(size, s.most), 0, p.nextSizeCheck(now)
	}
}

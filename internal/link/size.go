package link

import (
	"time"

	"github.com/shar-mesh/shar/internal/wire"
)

const (
	// floorSize is the datagram that every path is taken to carry, and ipv6Size
	// the one that fits IPv6's smallest link.
	floorSize = 520
	ipv6Size  = 1232
	// underlay is the IPv6 and UDP headers.
	underlay = 48

	checkSizeEvery = time.Second
)

// sizeMeter finds the largest datagram that a path carries, with padded probes,
// because something on the way may drop large ones in silence. Data that is
// larger crosses the path in pieces.
type sizeMeter struct {
	proven, most int
	checkAt      time.Duration
	misses       int
}

func newSizeMeter(mtu int) sizeMeter {
	return sizeMeter{proven: floorSize, most: min(max(mtu-underlay, floorSize), wire.MaxDatagram)}
}

// probeSizes tries the largest size, and if thorough the one below it too.
func (m *Manager) probeSizes(n *neighbor, p *path, thorough bool) {
	if iface, ok := m.iface(p.addr.Interface); ok {
		p.size.most = newSizeMeter(iface.MTU).most
		p.size.proven = min(p.size.proven, p.size.most)
	}
	if p.size.proven < p.size.most {
		m.sendPadding(n, p, p.size.most)
	}
	if thorough && p.size.proven < ipv6Size && ipv6Size < p.size.most {
		m.sendPadding(n, p, ipv6Size)
	}
}

// checkSize runs with each probe of a busy path, and acts if large data has passed.
func (m *Manager) checkSize(n *neighbor, p *path) {
	s := &p.size
	if m.now < s.checkAt || p.misses > 1 || (s.misses == 0 && !n.carrier.large.Swap(false)) {
		return
	}
	if s.misses >= p.missLimit() {
		s.proven, s.misses = floorSize, 0
	}
	if s.misses == 0 {
		m.probeSizes(n, p, true)
	}
	if s.proven == floorSize {
		s.checkAt = m.now + checkSizeEvery
		return
	}
	s.misses++
	m.sendPadding(n, p, s.proven)
}

func (s *sizeMeter) onCarried(now time.Duration, size int) {
	if size >= s.proven {
		s.proven, s.misses, s.checkAt = min(size, s.most), 0, now+checkSizeEvery
	}
}

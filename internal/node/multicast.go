package node

import (
	"net/netip"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/tally"
)

// MulticastSink takes a node's packet for a group, and reports whether this host has joined
// that. The packet path calls it, so it must not block or keep the packet.
type MulticastSink func(from shar.ID, group netip.Addr, packet []byte) bool

// SetMulticast has multicast packets go to a sink, until the incarnation ends.
func (i *Incarnation) SetMulticast(sink MulticastSink) { i.multicast.Store(&sink) }

func (n *Node) takeMulticast(from shar.ID, group netip.Addr, packet []byte) bool {
	sink := n.incarnation.Load().multicast.Load()
	return sink != nil && (*sink)(from, group, packet)
}

// Send sends copies of a packet by way of the loop, which suits a few hundred a second. It
// returns the nodes that there is no session with, whose copies wait for one.
func (i *Incarnation) Send(packet []byte, to ...shar.ID) (unconfirmed []shar.ID) {
	i.Do(func(now time.Duration) {
		for _, id := range to {
			if !i.station.HasSession(id) {
				unconfirmed = append(unconfirmed, id)
			}
			i.station.Send(now, id, packet)
		}
	})
	return unconfirmed
}

// HasSession reports whether packets for a node leave at once. That ends when it stops answering.
func (i *Incarnation) HasSession(id shar.ID) (has bool) {
	i.Do(func(time.Duration) { has = i.station.HasSession(id) })
	return has
}

// Count adds to one of the node's counters.
func (i *Incarnation) Count(c tally.Counter, n int) { i.node.tally.AddN(c, n) }

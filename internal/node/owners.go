package node

import (
	"cmp"
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// Outside says which nodes stand behind addresses outside the mesh's prefixes. The
// packet path calls it, so it must neither block nor allocate.
type Outside interface {
	// Via returns the node to send to for a destination.
	Via(destination netip.Addr) (shar.ID, bool)
	// Offers reports whether a node stands behind an address.
	Offers(node shar.ID, a netip.Addr) bool
}

// owners says which node stands behind an IP address. It is the only place where
// the packet path judges addresses. A value never changes: the loop swaps in
// another.
type owners struct {
	plan    addr.Plan
	self    shar.ID
	outside Outside // nil unless this node offers or uses a way out of the mesh
}

// behind returns the node to send to for a destination, if there is one.
func (o *owners) behind(destination netip.Addr) (shar.ID, bool) {
	if id, ok := o.plan.ID(destination); ok || o.outside == nil {
		return id, ok
	}
	return o.outside.Via(destination)
}

// mayUse reports whether a node may send packets with a source address.
func (o *owners) mayUse(node shar.ID, source netip.Addr) bool {
	if id, ok := o.plan.ID(source); ok {
		return id == node
	}
	return o.outside != nil && o.outside.Offers(node, source)
}

// maySend reports whether a node may send a packet.
//
// An ICMP error is judged by the packet that it quotes, since it comes from some
// router on the way. If the sender is not known to stand behind that router, the error
// is given the sender's address, which older nodes and reverse-path filters accept.
func (o *owners) maySend(node shar.ID, packet []byte, h *ippacket.Header) bool {
	about, isError := ippacket.ErrorAbout(packet, h)
	switch {
	case !isError:
		return o.mayUse(node, h.Source)
	case !o.mayUse(node, about):
		return false
	case o.mayUse(node, h.Source):
	case !about.Is4():
		ippacket.SetErrorSource(packet, h, o.plan.IPv6(node))
	default:
		ippacket.SetErrorSource(packet, h, cmp.Or(o.plan.IPv4(node), about))
	}
	return true
}

// isOurs reports whether packets for a destination may be handed to this host.
func (o *owners) isOurs(destination netip.Addr) bool { return o.mayUse(o.self, destination) }

// isOwnAddress reports whether an address is one of the device's.
func (o *owners) isOwnAddress(a netip.Addr) bool {
	id, ok := o.plan.ID(a)
	return ok && id == o.self
}

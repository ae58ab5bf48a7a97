package node

import (
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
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

// isOurs reports whether packets for a destination may be handed to this host.
func (o *owners) isOurs(destination netip.Addr) bool { return o.mayUse(o.self, destination) }

package daemon

import (
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/service/offers"
)

// owners says which node stands behind an IP address. It is the only place where
// the packet path judges addresses. A value never changes: the loop swaps in
// another.
type owners struct {
	plan    addr.Plan
	self    shar.ID
	outside *offers.Table // nil unless this node offers or uses a way out of the mesh
}

// behind returns the node to send to for a destination, if there is one.
func (o *owners) behind(destination netip.Addr) (shar.ID, bool) {
	if id, ok := o.plan.ID(destination); ok {
		return id, true
	}
	return o.outside.Via(destination)
}

// mayUse reports whether a node may send packets with a source address.
func (o *owners) mayUse(node shar.ID, source netip.Addr) bool {
	if id, ok := o.plan.ID(source); ok {
		return id == node
	}
	return o.outside.Offers(node, source)
}

// isOurs reports whether packets for a destination may be handed to this host.
func (o *owners) isOurs(destination netip.Addr) bool { return o.mayUse(o.self, destination) }

package router

import (
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// admitGuests lets guests go where the mesh may, and the mesh to them, whoever has
// turned forwarding on. They leave under the host's address, so they also reach the
// nodes that accept no routes, and gateways.
func (f *filter) admitGuests(r *ruleset, forward *chain) {
	fromGuests, toGuests := link(expr.MetaKeyIIFNAME, f.Guests), link(expr.MetaKeyOIFNAME, f.Guests)
	forward.add(fromGuests, toGuests, accept) // A bridge's own traffic, under br_netfilter.
	nat := r.chain("guests", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, *nftables.ChainPriorityNATSource)
	nat.add(toGuests, accept)
	nat.add(fromGuests, match{&expr.Masq{}})

	ways := []match{link(expr.MetaKeyOIFNAME, f.Device)}
	if f.Uplink != "" {
		ways = append(ways, link(expr.MetaKeyOIFNAME, f.Uplink))
	}
	for _, network := range f.Networks {
		ways = append(ways, address(network, false))
	}
	for _, network := range f.GuestNetworks {
		// NAT passes over what belongs to no connection, which would leave under the guest's address.
		for _, way := range ways {
			forward.add(fromGuests, address(network, true), way, tracked(expr.CtKeySTATE, expr.CtStateBitNEW), accept)
		}
		forward.add(link(expr.MetaKeyIIFNAME, f.Device), address(network, false), accept)
	}
	forward.add(fromGuests, drop)
	forward.add(toGuests, drop)
}

package router

import (
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// Priorities just after those of NAT. Before routing that is -100, and after it 100.
const afterDNAT, afterSNAT = -99, 101

// filter is what limits a node's forwarding.
type filter struct {
	*Sharing
	onUplink []netip.Prefix // those of the Networks that lie on the uplink itself
	// opened are the interfaces that forward IPv4 only because of us. They must
	// not begin to forward to each other.
	opened     []string
	openedIPv6 bool
	// With br_netfilter, what bridges pass between their own ports is filtered as if it were forwarded.
	bridges []string
}

// addTo lets through what is shared, and what another program has translated: a
// container's published port, or a container that calls the mesh.
func (f *filter) addTo(r *ruleset) {
	fromMesh, toMesh := link(expr.MetaKeyIIFNAME, f.Device), link(expr.MetaKeyOIFNAME, f.Device)
	fromUplink, toUplink := link(expr.MetaKeyIIFNAME, f.Uplink), link(expr.MetaKeyOIFNAME, f.Uplink)

	forward := r.chain("forward", nftables.ChainTypeFilter, nftables.ChainHookForward, *nftables.ChainPriorityFilter)
	forward.add(fromMesh, clampMSS(f.MTU))
	forward.add(toMesh, clampMSS(f.MTU))
	forward.add(tracked(expr.CtKeySTATUS, statusDNAT), accept)
	forward.add(fromMesh, toMesh, drop)
	forward.add(established, accept)
	if len(f.GuestNetworks) > 0 {
		f.admitGuests(r, forward)
	}
	if f.Uplink != "" {
		for _, network := range f.onUplink {
			forward.add(fromUplink, toMesh, address(network, true), accept)
		}
		forward.add(fromUplink, toMesh, drop)
		forward.add(fromMesh, toUplink, accept)
		input := r.chain("input", nftables.ChainTypeFilter, nftables.ChainHookInput, *nftables.ChainPriorityFilter)
		for _, mesh := range f.mesh() {
			input.add(fromUplink, address(mesh, false), drop)
		}
		r.chain("nat", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, *nftables.ChainPriorityNATSource).add(fromMesh, toUplink, match{&expr.Masq{}})
	}
	for _, network := range f.Networks {
		forward.add(fromMesh, address(network, false), accept)
		forward.add(toMesh, address(network, true), accept)
	}
	forward.add(fromMesh, drop)
	for _, name := range f.bridges {
		forward.add(link(expr.MetaKeyIIFNAME, name), link(expr.MetaKeyOIFNAME, name), accept)
	}
	for _, name := range f.opened {
		forward.add(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV4), link(expr.MetaKeyIIFNAME, name), drop)
	}
	if f.openedIPv6 {
		forward.add(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV6), drop)
	}

	// Whether a new connection to the mesh has the host's address is known only after NAT.
	enter := r.chain("enter", nftables.ChainTypeFilter, nftables.ChainHookPostrouting, afterSNAT)
	enter.add(established, accept)
	enter.add(tracked(expr.CtKeySTATUS, statusDNAT), accept)
	enter.add(meta(expr.MetaKeyIIF, native(0)...), accept)
	for _, source := range append(f.mesh(), f.Networks...) {
		enter.add(address(source, true), accept)
	}
	enter.add(toMesh, drop)
}

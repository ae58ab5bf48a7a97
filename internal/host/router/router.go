// Package router makes the host a router between the mesh and other networks:
// forwarding and NAT on a node that offers them, and the default route on one that
// uses a gateway. Each part compares the host with what is wanted, so it may be
// applied after every change, and undoes all that it did when it is closed.
package router

import (
	"net"
	"net/netip"
)

// Sharing says what a node forwards to.
type Sharing struct {
	Device   string
	MTU      int
	Mesh     []netip.Prefix
	Networks []netip.Prefix
	Uplink   string // "" unless the node is a gateway
}

// LocalNetworks lists the networks that the host is directly on, the mesh aside.
func LocalNetworks(device string) ([]netip.Prefix, error) {
	links, err := net.Interfaces()
	var networks []netip.Prefix
	for _, link := range links {
		if link.Name == device || link.Flags&net.FlagUp == 0 {
			continue
		}
		addresses, _ := link.Addrs() // It has just gone, which causes another pass.
		for _, a := range addresses {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
				networks = append(networks, p.Masked())
			}
		}
	}
	return networks, err
}

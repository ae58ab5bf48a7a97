// Package router makes the host a router between the mesh and other networks:
// forwarding and NAT on a node that offers them, and the default route on one that
// uses a gateway. Each part compares the host with what is wanted, so it may be
// applied after every change, and undoes all that it did when it is closed.
//
// The host has other routers: a container engine, a VPN, a firewall. Their rules
// come before ours, and what they turn on is theirs. Where one of them is in the
// way, it is named and never overridden.
package router

import (
	"errors"
	"net"
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

// Node is the daemon as its host sees it.
type Node struct {
	Device string
	Port   uint16
	Plan   addr.Plan
	ID     shar.ID
}

// Sharing says what a node forwards to.
type Sharing struct {
	Node
	MTU      int
	Networks []netip.Prefix
	Uplink   string // "" unless the node is a gateway
	// Guests is the interface of the guests, if any. Their networks are among Networks too.
	Guests        string
	GuestNetworks []netip.Prefix
	// Inject hands the host a packet, as if it had come from the mesh.
	Inject func(packet []byte)
}

// Use says what a node wants of its gateway.
type Use struct {
	// Defaults are the default routes that it offers.
	Defaults []netip.Prefix
	// Peers are the far ends of the --peer links, which keep the host's own routes.
	Peers []netip.Addr
	// Networks are those behind any node, this one included.
	Networks []netip.Prefix
	// Resolvers are those whose queries go to the node's own server.
	Resolvers []netip.Addr
}

// Obstacle is why packets cannot pass, with what to do about it.
type Obstacle struct {
	Cause, Remedy string
	// Unwatched is set if it may end with no notice from the kernel.
	Unwatched bool
}

func (o *Obstacle) Error() string { return o.Cause + ": " + o.Remedy }

// IsUnwatched reports whether only trying again shows that an error has ended.
func IsUnwatched(err error) bool {
	o, ok := errors.AsType[*Obstacle](err)
	return err != nil && (!ok || o.Unwatched)
}

// LocalNetworks lists the networks that the host is directly on, the mesh aside.
func LocalNetworks(device string) ([]netip.Prefix, error) {
	networks, err := hostAddresses(device)
	for i, p := range networks {
		networks[i] = p.Masked()
	}
	return networks, err
}

// hostAddresses lists the host's routable addresses, the mesh aside.
func hostAddresses(device string) (list []netip.Prefix, err error) {
	links, err := net.Interfaces()
	for _, link := range links {
		if !netwatch.IsMeshDevice(link.Name, device) && link.Flags&net.FlagUp != 0 {
			list = append(list, addressesOf(&link)...)
		}
	}
	return list, err
}

func addressesOf(link *net.Interface) (list []netip.Prefix) {
	addresses, _ := link.Addrs() // It has just gone, which causes another pass.
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() {
			list = append(list, p)
		}
	}
	return list
}

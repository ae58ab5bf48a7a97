package guests

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/internal/host/underlay"
)

// Check says why the interface is not one for guests. It changes and sends nothing.
func (c *Config) Check() error {
	_, err := c.link()
	return err
}

func (c *Config) link() (netlink.Link, error) {
	refuse := func(format string, args ...any) (netlink.Link, error) {
		return nil, fmt.Errorf("%s %s: give --guests an interface of their own, such as a second port or card", c.Interface, fmt.Sprintf(format, args...))
	}
	links, err := netlink.LinkList()
	mesh, meshErr := underlay.Named(c.Mesh, c.Device)
	routes, routesErr := netlink.RouteListFiltered(syscall.AF_UNSPEC, &netlink.Route{}, filterByTable)
	if err := errors.Join(err, meshErr, routesErr); errors.Is(err, syscall.EINTR) {
		return c.link() // A list changed while it was read.
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the host's interfaces and routes: %w", err)
	}
	at := slices.IndexFunc(links, func(l netlink.Link) bool { return l.Attrs().Name == c.Interface })
	if at < 0 {
		return nil, fmt.Errorf("there is no interface %s for guests: give --guests one that 'ip link' shows", c.Interface)
	}
	own := links[at].Attrs()
	for _, l := range links {
		switch other := l.Attrs(); {
		case other.Index == own.MasterIndex:
			return nil, fmt.Errorf("%s is a port of %s: give --guests that interface instead", own.Name, other.Name)
		case other.Index != own.Index && other.MasterIndex != own.Index:
		case slices.Contains(mesh, other.Name):
			return refuse("carries the mesh")
		case other.Name == c.Uplink:
			return refuse("is the uplink")
		}
	}
	if own.EncapType != "ether" {
		return refuse("is neither Ethernet nor Wi-Fi")
	}
	leadsHere := func(r netlink.Route) bool {
		return r.LinkIndex == own.Index || slices.ContainsFunc(r.MultiPath, func(hop *netlink.NexthopInfo) bool { return hop.LinkIndex == own.Index })
	}
	if slices.ContainsFunc(routes, func(r netlink.Route) bool { return leadsHere(r) && prefixOf(r.Dst).Bits() <= 0 }) {
		return refuse("is an uplink, with a default route")
	}
	for _, peer := range c.Peers() {
		if way, _ := netlink.RouteGet(peer.AsSlice()); slices.ContainsFunc(way, leadsHere) { // With no route, it does not lead here.
			return refuse("carries the mesh, to the peer %s", peer)
		}
	}
	return links[at], nil
}

func hasCarrier(link netlink.Link) bool { return link.Attrs().RawFlags&syscall.IFF_RUNNING != 0 }

func prefixOf(n *net.IPNet) netip.Prefix {
	p, _ := netip.ParsePrefix(n.String()) // None is the zero Prefix.
	return p
}

// otherNetworks lists the IPv4 networks that the host is on or has a route to, but
// for ours and the mesh's, and for routes as wide as a VPN's.
func (c *Config) otherNetworks(link netlink.Link, ours netip.Prefix) (list []netip.Prefix, err error) {
	routes, err := netlink.RouteList(nil, syscall.AF_INET)
	device, _ := net.InterfaceByName(c.Device) // Without it, it has no routes.
	for _, r := range routes {
		p := prefixOf(r.Dst)
		if p.Bits() >= 8 && (p != ours || r.LinkIndex != link.Attrs().Index) && (device == nil || r.LinkIndex != device.Index) {
			list = append(list, p)
		}
	}
	return list, err
}

// setAddresses gives a link the wanted addresses, and takes away others that are
// ours: the last IPv4 one, and any for IPv6, which a daemon that was killed may have left.
// It returns those that the link then has.
func setAddresses(link netlink.Link, wanted []netip.Prefix, last netip.Prefix) (set []netip.Prefix, err error) {
	present, err := netlink.AddrList(link, syscall.AF_UNSPEC)
	for _, a := range present {
		if p := prefixOf(a.IPNet); slices.Contains(wanted, p) {
			set = append(set, p)
		} else if p.Addr() == routerOf(last) || p == linkLocal || ipv6Pool.Contains(p.Addr()) {
			err = errors.Join(err, netlink.AddrDel(link, &a))
		}
	}
	for _, p := range wanted {
		if slices.Contains(set, p) {
			continue
		}
		a := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}, Flags: withoutTrial}
		if failed := netlink.AddrReplace(link, a); failed == nil {
			set = append(set, p)
		} else if p.Addr().Is4() { // IPv6 may be turned off.
			err = errors.Join(err, failed)
		}
	}
	return set, err
}

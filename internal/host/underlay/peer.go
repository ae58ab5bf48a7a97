package underlay

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// ParsePeer reads HOST:PORT, or HOST alone for the given port.
func ParsePeer(text string, port uint16) (Peer, error) {
	full := text
	if _, err := netip.ParseAddr(text); err == nil && !strings.Contains(text, "]") {
		full = net.JoinHostPort(text, strconv.Itoa(int(port)))
	} else if !strings.Contains(text, ":") || strings.HasSuffix(text, "]") {
		full += ":" + strconv.Itoa(int(port))
	}
	host, portText, err := net.SplitHostPort(full)
	n, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || n == 0 || host == "" || strings.ContainsAny(host, " \t/,") {
		return Peer{}, fmt.Errorf("--peer %q is not HOST:PORT: write it like 192.0.2.7:%d or [2001:db8::7]:%[2]d", text, DefaultPort)
	}
	if a, err := netip.ParseAddr(host); err == nil {
		if a.IsUnspecified() || a.IsMulticast() {
			return Peer{}, fmt.Errorf("--peer %q is not the address of one host: use --interface to find neighbours", text)
		}
		if a.Unmap().Is6() && a.IsLinkLocalUnicast() && a.Zone() == "" {
			return Peer{}, fmt.Errorf("--peer %q is link-local, so it needs an interface: write it like [%s%%eth0]:%d", text, a, n)
		}
	}
	return Peer{Host: host, Port: uint16(n)}, nil
}

// Resolve returns the peer's addresses that pass CheckRoute, best first, or why
// there are none. It may wait for DNS. Names and routes change, so call it again
// while the link is down.
func (c *Conn) Resolve(ctx context.Context, peer Peer) ([]Endpoint, error) {
	literal, err := netip.ParseAddr(peer.Host)
	addresses := []netip.Addr{literal}
	if err != nil {
		if addresses, err = net.DefaultResolver.LookupNetIP(ctx, "ip", peer.Host); err != nil {
			return nil, fmt.Errorf("cannot resolve peer %s (%w): check the name, or give its address", peer, err)
		}
	}
	var endpoints []Endpoint
	var firstErr error
	for _, a := range addresses {
		to := Endpoint{Address: netip.AddrPortFrom(a.Unmap().WithZone(""), peer.Port)}
		if link, err := net.InterfaceByName(a.Zone()); err == nil {
			to.Interface = link.Index
		}
		if err := c.CheckRoute(to); err != nil {
			firstErr = cmp.Or(firstErr, err)
		} else {
			endpoints = append(endpoints, to)
		}
	}
	if len(endpoints) == 0 {
		return nil, firstErr
	}
	return endpoints, nil
}

// CheckRoute fails if the host has no route to an endpoint, or one that leads
// through the mesh itself. It sends nothing.
func (c *Conn) CheckRoute(to Endpoint) error {
	address := net.UDPAddrFromAddrPort(to.Address)
	if to.Interface != 0 {
		address.Zone = strconv.Itoa(to.Interface)
	}
	// Connecting makes the host choose a route, and that route's source address.
	probe, err := net.DialUDP("udp", nil, address)
	if err != nil {
		return fmt.Errorf("there is no route to peer %s: connect this host to a network that reaches it", to.Address)
	}
	source := probe.LocalAddr().(*net.UDPAddr).IP
	probe.Close()
	var own []net.Addr
	if device, err := net.InterfaceByName(c.config.Device); err == nil {
		own, _ = device.Addrs()
	}
	if slices.ContainsFunc(own, func(a net.Addr) bool { n, ok := a.(*net.IPNet); return ok && n.IP.Equal(source) }) {
		return fmt.Errorf("the route to peer %s leads through %s, and the mesh cannot run over itself: give the peer's address outside the mesh", to.Address, c.config.Device)
	}
	return nil
}

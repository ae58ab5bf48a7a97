package netstack

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// target is a network and an address, as package net takes them, in parts.
type target struct {
	transport string // tcp or udp
	family    string // 4, 6, or empty for either
	host      string
	port      uint16
}

func parseTarget(network, address string) (t target, err error) {
	switch network {
	case "tcp", "tcp4", "tcp6", "udp", "udp4", "udp6":
		t.transport, t.family = network[:3], network[3:]
	default:
		return t, fmt.Errorf("%w: use tcp or udp", net.UnknownNetworkError(network))
	}
	host, port, err := net.SplitHostPort(address)
	number, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil {
		return t, fmt.Errorf("%q is not HOST:PORT: write it like bob.shar:80, or :80 to listen", address)
	}
	t.host, t.port = host, uint16(number)
	return t, nil
}

// literal returns the host as an IP address of the target's family, or the zero Addr
// if it is not an IP address.
func (t target) literal() (netip.Addr, error) {
	a, _ := netip.ParseAddr(t.host)
	if a = a.Unmap(); t.family == "4" && a.Is6() || t.family == "6" && a.Is4() {
		return a, fmt.Errorf("%s is not an IPv%s address: use the network %s", a, t.family, t.transport)
	}
	return a, nil
}

// local returns the address to bind. An unspecified one stands for all of the node's.
func (t target) local() (netip.Addr, error) {
	a, err := t.literal()
	switch {
	case err != nil:
		return a, err
	case t.host != "" && !a.IsValid():
		return a, errors.New("a node listens on its own mesh addresses only: leave the host out, as in :80")
	case a.IsValid() && !a.IsUnspecified():
		return a, nil
	case t.family == "4":
		return netip.IPv4Unspecified(), nil
	}
	return netip.IPv6Unspecified(), nil
}

func fullAddress(a netip.Addr, port uint16) tcpip.FullAddress {
	if a.IsUnspecified() {
		return tcpip.FullAddress{Port: port}
	}
	return tcpip.FullAddress{Addr: tcpip.AddrFromSlice(a.AsSlice()), Port: port}
}

// targetAddr names in an error what the caller asked for.
type targetAddr struct{ network, address string }

func (a targetAddr) Network() string { return a.network }
func (a targetAddr) String() string  { return a.address }

func opError(op, network, address string, err error) error {
	return &net.OpError{Op: op, Net: network, Addr: targetAddr{network, address}, Err: err}
}

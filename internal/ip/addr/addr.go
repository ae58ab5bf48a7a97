// Package addr maps node IDs to mesh addresses and back: an address is the
// prefix plus the ID. The mapping allocates nothing.
package addr

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/shar-mesh/shar"
)

// The prefixes of a mesh that does not choose its own.
const (
	DefaultIPv4 = "10.192.0.0/10"
	DefaultIPv6 = "fd53:4841:5200::/96"
)

// Plan is the pair of prefixes that every node of a mesh shares.
type Plan struct {
	ipv4, ipv6 netip.Prefix
	base4      uint32
	maxIPv4ID  shar.ID
}

// Default is the plan made of the default prefixes.
func Default() Plan {
	return newPlan(netip.MustParsePrefix(DefaultIPv4), netip.MustParsePrefix(DefaultIPv6))
}

// Parse makes a plan from two prefixes in CIDR notation.
func Parse(ipv4, ipv6 string) (Plan, error) {
	p4, err := netip.ParsePrefix(ipv4)
	if err != nil || !p4.Addr().Is4() || p4.Bits() < 8 || p4.Bits() > 30 {
		return Plan{}, fmt.Errorf("%q is not an IPv4 prefix from /8 to /30: write it like %s", ipv4, DefaultIPv4)
	}
	p6, err := netip.ParsePrefix(ipv6)
	if err != nil || p6.Addr().Is4In6() || p6.Bits() != 96 {
		return Plan{}, fmt.Errorf("%q is not an IPv6 prefix of length /96, which leaves 32 bits for the ID: write it like %s", ipv6, DefaultIPv6)
	}
	for _, p := range []netip.Prefix{p4, p6} {
		if p != p.Masked() {
			return Plan{}, fmt.Errorf("prefix %s has host bits set: did you mean %s?", p, p.Masked())
		}
		if !p.Addr().IsGlobalUnicast() {
			return Plan{}, fmt.Errorf("prefix %s is reserved for another use: choose a private range", p)
		}
	}
	return newPlan(p4, p6), nil
}

func newPlan(ipv4, ipv6 netip.Prefix) Plan {
	// The prefix's last address is its broadcast address, and belongs to no node.
	return Plan{ipv4: ipv4, ipv6: ipv6, base4: low32(ipv4.Addr()), maxIPv4ID: 1<<(32-ipv4.Bits()) - 2}
}

// IPv4Prefix is the mesh's IPv4 prefix.
func (p *Plan) IPv4Prefix() netip.Prefix { return p.ipv4 }

// IPv6Prefix is the mesh's IPv6 prefix.
func (p *Plan) IPv6Prefix() netip.Prefix { return p.ipv6 }

// MaxIPv4ID is the largest ID that has an IPv4 address.
func (p *Plan) MaxIPv4ID() shar.ID { return p.maxIPv4ID }

// IPv4 is the node's IPv4 address, or the zero Addr if its ID has none.
func (p *Plan) IPv4(id shar.ID) netip.Addr {
	if id == 0 || id > p.maxIPv4ID {
		return netip.Addr{}
	}
	var a [4]byte
	binary.BigEndian.PutUint32(a[:], p.base4+uint32(id))
	return netip.AddrFrom4(a)
}

// IPv6 is the node's IPv6 address.
func (p *Plan) IPv6(id shar.ID) netip.Addr {
	a := p.ipv6.Addr().As16()
	binary.BigEndian.PutUint32(a[12:], uint32(id))
	return netip.AddrFrom16(a)
}

// Toward is the address at which one node reaches another. It is IPv4 if both have
// that, since a host may have IPv6 turned off.
func (p *Plan) Toward(from, to shar.ID) netip.Addr {
	if max(from, to) <= p.maxIPv4ID {
		return p.IPv4(to)
	}
	return p.IPv6(to)
}

// ID is the node that an address belongs to, if it belongs to one.
func (p *Plan) ID(a netip.Addr) (shar.ID, bool) {
	if a.Is4() {
		if id := shar.ID(low32(a) - p.base4); id != 0 && id <= p.maxIPv4ID {
			return id, true
		}
	} else if p.ipv6.Contains(a) {
		id := shar.ID(low32(a))
		return id, id != 0
	}
	return 0, false
}

// IsBroadcast reports whether a packet to this address is meant for many
// nodes: it is multicast, or the broadcast address of the link or the mesh.
func (p *Plan) IsBroadcast(a netip.Addr) bool {
	if a.Is4() && (low32(a) == 1<<32-1 || low32(a) == p.base4+uint32(p.maxIPv4ID)+1) {
		return true
	}
	return a.IsMulticast()
}

// DeviceAddresses are the node's addresses, each with the length of its prefix.
func (p *Plan) DeviceAddresses(id shar.ID) []netip.Prefix {
	ipv6 := netip.PrefixFrom(p.IPv6(id), p.ipv6.Bits())
	if ipv4 := p.IPv4(id); ipv4.IsValid() {
		return []netip.Prefix{netip.PrefixFrom(ipv4, p.ipv4.Bits()), ipv6}
	}
	return []netip.Prefix{ipv6}
}

func low32(a netip.Addr) uint32 {
	b := a.As16()
	return binary.BigEndian.Uint32(b[12:])
}

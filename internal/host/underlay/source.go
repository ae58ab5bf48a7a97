package underlay

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
)

// An interface with no address to send from is lent one while we use it.
//
// For IPv6 that saves waiting a second or two for duplicate address detection,
// which a random address does not need, and serves interfaces on which a network
// manager has turned automatic addresses off. For IPv4 it keeps the kernel from
// borrowing the TUN's address, which the receiver's rp_filter would drop.

type temporaryAddress struct {
	index  int
	prefix netip.Prefix
}

// temporaryRange marks the IPv6 addresses that we lend, so that one left behind by a
// crash is known for ours.
var temporaryRange = netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfe, 0x80, 8: 0x53, 9: 0x48}), 80)

// linkLocal6 is the address that the link has been lent, or else a new one.
// Neighbours may remember an earlier one with a hardware address that has changed.
func linkLocal6(link hostLink) netip.Prefix {
	for _, a := range link.addresses {
		if temporaryRange.Contains(a.Addr) {
			return netip.PrefixFrom(a.Addr, 64)
		}
	}
	a := temporaryRange.Addr().As16()
	rand.Read(a[temporaryRange.Bits()/8:])
	return netip.PrefixFrom(netip.AddrFrom16(a), 64)
}

// linkLocal4 is within RFC 3927's range. It follows from the ID, so that nodes
// numbered by hand never clash.
func (c *Conn) linkLocal4() netip.Prefix {
	n := c.config.ID % (254 * 256)
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{169, 254, byte(1 + n>>8), byte(n)}), 16)
}

// prepare finds the addresses to send from on a link that is up. It returns nil
// and no error while an address is on its way, whose arrival causes another scan.
func (c *Conn) prepare(link hostLink, was *usableInterface) (*usableInterface, error) {
	if was == nil {
		was = &usableInterface{Interface{Wireless: isWireless(link.Name)}, new(atomic.Bool)}
	}
	in := &usableInterface{Interface{Index: link.Index, Name: link.Name, MTU: link.MTU, Wireless: was.Wireless}, was.hearsIPv4}

	coming := false
	if _, v6 := c.sockets.multicast(); v6 != nil {
		in.IPv6, coming, _ = c.source(link, was.IPv6, linkLocal6(link))
	}
	if (in.IPv6.IsValid() || coming) && !in.hearsIPv4.Load() {
		if coming {
			return nil, nil
		}
		return in, nil
	}

	var err error
	in.IPv4, _, err = c.source(link, was.IPv4, c.linkLocal4())
	switch {
	case in.IPv4.IsValid() || in.IPv6.IsValid():
		return in, nil
	case err != nil && !coming:
		return nil, fmt.Errorf("%s has no address to send from: IPv6 is off on it, and it has no IPv4 address and cannot be given one (%w)", link.Name, err)
	}
	return nil, nil
}

// source picks an address of the spare's family, keeping the current one for
// as long as it lasts. If there is none, it lends the spare.
func (c *Conn) source(link hostLink, current netip.Addr, spare netip.Prefix) (chosen netip.Addr, coming bool, err error) {
	for _, a := range link.addresses {
		if a.Is4() != spare.Addr().Is4() || a.Is6() && !a.IsLinkLocalUnicast() {
			continue
		}
		if !c.config.AddsNoAddress && (a.Addr == spare.Addr() || temporaryRange.Contains(a.Addr)) {
			c.temporary[temporaryAddress{link.Index, netip.PrefixFrom(a.Addr, spare.Bits())}] = true
		}
		if a.tentative {
			coming = true
		} else if !chosen.IsValid() || a.Addr == current {
			chosen = a.Addr
		}
	}
	if chosen.IsValid() {
		return chosen, false, nil
	}
	if c.config.AddsNoAddress {
		return chosen, coming, errors.New("this node leaves the host as it is: give it an address")
	}
	if err := addAddress(link.Index, spare); err != nil && !errors.Is(err, os.ErrExist) {
		return chosen, coming, err
	}
	// Any that was lent before has gone, or this one would not be needed.
	maps.DeleteFunc(c.temporary, func(l temporaryAddress, _ bool) bool {
		return l.index == link.Index && l.prefix.Addr().Is4() == spare.Addr().Is4()
	})
	c.temporary[temporaryAddress{link.Index, spare}] = true
	return chosen, true, nil
}

// takeBackUnused removes lent addresses from interfaces that have gone or are down.
func (c *Conn) takeBackUnused(links []hostLink, t *table) {
	for temporary := range c.temporary {
		up := func(link hostLink) bool { return link.Index == temporary.index && linkProblem(link) == "" }
		if t.usable[temporary.index] == nil && !slices.ContainsFunc(links, up) {
			c.takeBack(temporary)
		}
	}
}

func (c *Conn) takeBack(temporary temporaryAddress) {
	_ = removeAddress(temporary.index, temporary.prefix) // It may have gone with its interface.
	delete(c.temporary, temporary)
}

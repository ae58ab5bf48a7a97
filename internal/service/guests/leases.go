package guests

import (
	"hash/crc32"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// The addresses from .2 to .254 are leased.
	firstHost, maxGuests = 2, 253
	maxNameBytes         = 63
	// A lease is short, since its renewal is when a guest learns of a new network.
	// That is likeliest while the network is new, so the first leases are shorter still.
	firstLease, fullLease = 2 * time.Minute, 20 * time.Minute
)

// Lease is an IPv4 address that a guest holds.
type Lease struct {
	Address netip.Addr `json:"address"`
	MAC     string     `json:"mac"`
	// Name is what the guest calls itself. It may hold any character.
	Name string `json:"name"`
	// Ends is not stored, because a router may not know the date.
	Ends time.Time `json:"-"`
}

// leases is the table of one network. A lease with no MAC holds an address back,
// which a guest has found in use.
type leases struct {
	network   netip.Prefix
	since     time.Time // zero for a network that was stored
	byAddress map[netip.Addr]Lease
	unsaved   bool
}

func newLeases(network netip.Prefix, since time.Time) *leases {
	return &leases{network: network, since: since, byAddress: map[netip.Addr]Lease{}}
}

func (t *leases) expire(now time.Time) {
	for a, l := range t.byAddress {
		if !l.Ends.After(now) {
			t.drop(a)
		}
	}
}

func (t *leases) drop(a netip.Addr) {
	delete(t.byAddress, a)
	t.unsaved = true
}

// list returns the guests, by address.
func (t *leases) list(now time.Time) []Lease {
	t.expire(now)
	all := slices.SortedFunc(maps.Values(t.byAddress), func(a, b Lease) int { return a.Address.Compare(b.Address) })
	return slices.DeleteFunc(all, func(l Lease) bool { return l.MAC == "" })
}

func (t *leases) of(mac string) Lease {
	for _, l := range t.byAddress {
		if l.MAC == mac {
			return l
		}
	}
	return Lease{}
}

func (t *leases) isFree(a netip.Addr) bool {
	_, held := t.byAddress[a]
	return !held && t.network.Contains(a) && a.As4()[3]-firstHost < maxGuests
}

// offer returns the address for a guest, or none if all are held. It reserves nothing,
// so offers cannot fill the table. The search starts from a hash, so that two guests
// are seldom offered one address, and a guest that returns finds its old one.
func (t *leases) offer(mac string, wish netip.Addr) netip.Addr {
	if l := t.of(mac); l.MAC != "" {
		return l.Address
	}
	if t.isFree(wish) {
		return wish
	}
	a, start := t.network.Addr().As4(), crc32.ChecksumIEEE([]byte(mac))%maxGuests
	for i := range uint32(maxGuests) {
		if a[3] = byte(firstHost + (start+i)%maxGuests); t.isFree(netip.AddrFrom4(a)) {
			return netip.AddrFrom4(a)
		}
	}
	return netip.Addr{}
}

// term is how long a lease given now lasts.
func (t *leases) term(now time.Time) time.Duration {
	if now.Sub(t.since) < firstLease {
		return firstLease
	}
	return fullLease
}

// grant makes or renews a lease, unless the address is not the guest's to have. A
// renewal leaves nothing to save, which spares a router's flash.
func (t *leases) grant(mac, name string, a netip.Addr, ends time.Time) bool {
	old := t.of(mac)
	if old.MAC == "" || old.Address != a {
		if !t.isFree(a) {
			return false
		}
		t.drop(old.Address)
	}
	if name = strings.ToValidUTF8(name[:min(len(name), maxNameBytes)], "?"); name == "" {
		name = old.Name
	}
	t.byAddress[a], t.unsaved = Lease{a, mac, name, ends}, t.unsaved || name != old.Name
	return true
}

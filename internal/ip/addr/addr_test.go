package addr

import (
	"net/netip"
	"testing"

	"github.com/shar-mesh/shar"
)

func TestAddresses(t *testing.T) {
	plan := Default()
	for id, want := range map[shar.ID][2]string{
		42:        {"10.192.0.42", "fd53:4841:5200::2a"},
		1<<22 - 2: {"10.255.255.254", "fd53:4841:5200::3f:fffe"},
		1<<22 - 1: {"invalid IP", "fd53:4841:5200::3f:ffff"},
		1<<32 - 1: {"invalid IP", "fd53:4841:5200::ffff:ffff"},
	} {
		for i, a := range []netip.Addr{plan.IPv4(id), plan.IPv6(id)} {
			if back, ok := plan.ID(a); a.String() != want[i] || ok != a.IsValid() || ok && back != id {
				t.Errorf("node %d has %v, which maps back to %d; want %s", id, a, back, want[i])
			}
		}
	}
	for text, broadcast := range map[string]bool{
		"10.192.0.0": false, "10.191.255.255": false, "11.0.0.1": false, "fd53:4841:5200::": false, "fd53:4841:5200::1:0:1": false,
		"::ffff:10.192.0.1": false, "10.255.255.255": true, "255.255.255.255": true, "224.0.0.251": true, "ff02::1": true,
	} {
		a := netip.MustParseAddr(text)
		if _, ok := plan.ID(a); ok || plan.IsBroadcast(a) != broadcast {
			t.Errorf("%s: is a node %v, is broadcast %v", a, ok, plan.IsBroadcast(a))
		}
	}
	if n := testing.AllocsPerRun(10, func() { plan.ID(plan.IPv4(7)); plan.ID(plan.IPv6(7)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestBadPrefixesAreRefused(t *testing.T) {
	for _, c := range [][2]string{
		{"10.0.0.1/8", DefaultIPv6}, {"127.0.0.0/8", DefaultIPv6}, {"10.0.0.0/31", DefaultIPv6}, {DefaultIPv6, DefaultIPv6},
		{DefaultIPv4, "fd00::/97"}, {DefaultIPv4, "fe80::/96"}, {DefaultIPv4, DefaultIPv4}, {"", ""},
	} {
		if _, err := Parse(c[0], c[1]); err == nil {
			t.Errorf("%q was accepted", c)
		}
	}
}

package offers

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func TestWhoStandsBehindAnAddress(t *testing.T) {
	table := Build(Inputs{
		Plan: addr.Default(), Self: 1, Advertised: prefixes("172.16.1.0/24"), Local: prefixes("172.16.1.0/24", "10.1.0.0/16"),
		Peers: []netip.Addr{netip.MustParseAddr("198.51.100.7")}, Gateways: []Provider{{ID: 9, Prefixes: prefixes("0.0.0.0/0")}},
		Networks: []Provider{
			{ID: 2, Hops: 1, Prefixes: prefixes("10.0.0.0/8", "172.16.1.0/24", "fd00::/64")},
			{ID: 3, Hops: 2, Prefixes: prefixes("fd00::/64", "10.2.0.0/16")},
			{ID: 4, Hops: 3, Prefixes: prefixes("0.0.0.0/0", "128.0.0.0/1", "2000::/3", "10.200.0.0/16", "10.1.2.0/24", "198.51.100.0/24", "224.0.0.0/8")},
		},
	}, nil)
	for text, want := range map[string]shar.ID{
		"10.3.0.1": 2, "10.2.0.1": 3, "fd00::1": 2, "172.16.1.5": 1, "203.0.113.1": 9, "198.51.100.1": 9,
		"10.1.2.3": 0, "10.200.0.1": 0, "10.192.0.0": 0, "2001:db8::1": 0, "224.0.0.1": 0, "169.254.0.1": 0, "127.0.0.1": 0,
	} {
		a := netip.MustParseAddr(text)
		if got, _ := table.Via(a); got != want {
			t.Errorf("%s leads to %d, want %d", a, got, want)
		}
		for id := range shar.ID(10) {
			if may := id != 0 && id == want || id == 3 && text == "fd00::1"; table.Offers(id, a) != may {
				t.Errorf("whether node %d may use %s: want %v", id, a, may)
			}
		}
	}
	if len(table.Routes) != 3 || len(table.Refusals) != maxRefusals {
		t.Errorf("routes %v, refusals %q", table.Routes, table.Refusals)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Encode(prefixes("10.0.0.0/8", "fd00::/64")))
	f.Add([]byte{version, 4, 10, 0, 0, 1, 33})
	f.Fuzz(func(t *testing.T, data []byte) {
		if list := decode(data); list != nil && !bytes.Equal(Encode(list), data) {
			t.Errorf("%x reads as %v", data, list)
		}
	})
}

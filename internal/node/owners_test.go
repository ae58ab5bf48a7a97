package node

import (
	"net/netip"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// behindTwo has node 2 stand behind one address.
type behindTwo netip.Addr

func (b behindTwo) Via(a netip.Addr) (shar.ID, bool)     { return 2, a == netip.Addr(b) }
func (b behindTwo) Offers(id shar.ID, a netip.Addr) bool { return id == 2 && a == netip.Addr(b) }

func TestAnErrorIsJudgedByThePacketThatItQuotes(t *testing.T) {
	plan, parse := addr.Default(), netip.MustParseAddr
	for _, c := range []struct{ self, two, printer, router netip.Addr }{
		{plan.IPv4(1), plan.IPv4(2), parse("192.168.7.9"), parse("192.0.2.1")},
		{plan.IPv6(1), plan.IPv6(2), parse("2001:db8:7::9"), parse("2001:db8::1")},
	} {
		o := owners{plan: plan, self: 1, outside: behindTwo(c.printer)}
		tooBig := func(from, about netip.Addr) ([]byte, ippacket.Header) {
			sent := ippacket.Echo{}.Packet(c.self, about)
			h, _ := ippacket.Parse(sent)
			h.Destination = from // which is where errors come from
			packet := ippacket.TooBig(sent, h, 1280)
			h, _ = ippacket.Parse(packet)
			return packet, h
		}
		packet, h := tooBig(c.router, c.printer)
		if o.maySend(3, packet, &h) {
			t.Errorf("node 3 may tell of %s", c.printer)
		}
		if want, _ := tooBig(c.two, c.printer); !o.maySend(2, packet, &h) || string(packet) != string(want) {
			t.Errorf("the router's error became\n%x, want\n%x", packet, want)
		}
		if packet, h = tooBig(c.two, c.router); o.maySend(2, packet, &h) {
			t.Errorf("node 2 may tell of %s, which is not behind it", c.router)
		}
		packet, h = tooBig(c.router, c.printer)
		for size := h.Len; size < h.Len+8+ippacket.IPv4HeaderLen; size++ {
			if o.maySend(2, packet[:size], &h) {
				t.Errorf("an error of %d bytes quotes nothing, and is let in", size)
			}
		}
	}
}

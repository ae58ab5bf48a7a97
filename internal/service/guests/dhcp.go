package guests

import (
	"net"
	"net/netip"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/iana"
)

const (
	maxMessageBytes = 1500
	macBytes        = 6
)

// settings is what a guest is told besides its address.
type settings struct {
	dns netip.Addr
	mtu int
}

// parseRequest returns nil for all but a request from the link itself.
func parseRequest(data []byte) *dhcpv4.DHCPv4 {
	m, err := dhcpv4.FromBytes(data)
	if err != nil || m.OpCode != dhcpv4.OpcodeBootRequest || m.HWType != iana.HWTypeEthernet || len(m.ClientHWAddr) != macBytes || !m.GatewayIPAddr.IsUnspecified() {
		return nil
	}
	return m
}

// addressOf returns the zero Addr for none, and for 0.0.0.0.
func addressOf(ip net.IP) netip.Addr {
	if a, _ := netip.AddrFromSlice(ip.To4()); !a.IsUnspecified() {
		return a
	}
	return netip.Addr{}
}

// answer follows RFC 2131, section 4.3, as the link's only server. It returns nil to stay silent.
func (t *leases) answer(request *dhcpv4.DHCPv4, s settings, now time.Time) *dhcpv4.DHCPv4 {
	t.expire(now)
	router, mac, term := routerOf(t.network), request.ClientHWAddr.String(), t.term(now)
	if server := addressOf(request.ServerIdentifier()); server.IsValid() && server != router && !addressOf(request.ClientIPAddr).IsValid() {
		return nil // It has taken another's offer.
	}
	wish := addressOf(request.RequestedIPAddress())
	if !wish.IsValid() {
		wish = addressOf(request.ClientIPAddr)
	}
	configure := func(m *dhcpv4.DHCPv4) {
		m.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(t.network.Bits(), 32)))
		m.UpdateOption(dhcpv4.OptRouter(router.AsSlice()))
		m.UpdateOption(dhcpv4.OptDNS(s.dns.AsSlice()))
		m.UpdateOption(dhcpv4.Option{Code: dhcpv4.OptionInterfaceMTU, Value: dhcpv4.Uint16(s.mtu)})
	}
	lease := dhcpv4.WithOption(dhcpv4.OptIPAddressLeaseTime(term))
	own := wish.IsValid() && t.of(mac).Address == wish
	switch request.MessageType() {
	case dhcpv4.MessageTypeDiscover:
		if a := t.offer(mac, wish); a.IsValid() {
			return reply(request, dhcpv4.MessageTypeOffer, router, configure, lease, dhcpv4.WithYourIP(a.AsSlice()))
		}
	case dhcpv4.MessageTypeRequest:
		if !t.grant(mac, request.HostName(), wish, now.Add(term)) {
			return reply(request, dhcpv4.MessageTypeNak, router)
		}
		return reply(request, dhcpv4.MessageTypeAck, router, configure, lease, dhcpv4.WithYourIP(wish.AsSlice()), dhcpv4.WithClientIP(request.ClientIPAddr))
	case dhcpv4.MessageTypeInform:
		if t.network.Contains(addressOf(request.ClientIPAddr)) {
			return reply(request, dhcpv4.MessageTypeAck, router, configure, dhcpv4.WithClientIP(request.ClientIPAddr))
		}
	case dhcpv4.MessageTypeRelease:
		if own {
			t.drop(wish)
		}
	case dhcpv4.MessageTypeDecline:
		if own {
			t.byAddress[wish], t.unsaved = Lease{Address: wish, Ends: now.Add(fullLease)}, true
		}
	}
	return nil
}

func reply(request *dhcpv4.DHCPv4, kind dhcpv4.MessageType, server netip.Addr, more ...dhcpv4.Modifier) *dhcpv4.DHCPv4 {
	more = append(more, dhcpv4.WithMessageType(kind), dhcpv4.WithOption(dhcpv4.OptServerIdentifier(server.AsSlice())))
	m, _ := dhcpv4.NewReplyFromRequest(request, more...) // It fails only without random numbers, and nil is silence.
	return m
}

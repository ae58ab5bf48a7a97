package ippacket

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	icmpHeaderLen = 8
	hopLimit      = 64
	// How much of the offending packet an error quotes (RFC 1812, RFC 4443).
	maxQuote4 = 576 - IPv4HeaderLen - icmpHeaderLen
	maxQuote6 = 1280 - IPv6HeaderLen - icmpHeaderLen
)

// Unreachable builds the "host unreachable" error for a packet, or returns nil
// for a packet that must never cause an error.
//
// Errors come from the packet's destination, because the kernel would drop one
// that arrived on the device from the host's own address.
func Unreachable(packet []byte, h Header) []byte {
	const host4, address6 = 1, 3
	switch {
	case !mayCauseError(packet, h):
		return nil
	case h.Source.Is4():
		return build(h.Destination, h.Source, ipv4.ICMPTypeDestinationUnreachable, host4, &icmp.DstUnreach{Data: quote(packet, maxQuote4)})
	}
	return build(h.Destination, h.Source, ipv6.ICMPTypeDestinationUnreachable, address6, &icmp.DstUnreach{Data: quote(packet, maxQuote6)})
}

// TooBig builds the error that tells a packet's sender the MTU of the path. It
// returns nil where Unreachable does.
func TooBig(packet []byte, h Header, mtu int) []byte {
	const fragmentationNeeded = 4
	switch {
	case !mayCauseError(packet, h):
		return nil
	case h.Source.Is4(): // icmp.DstUnreach has no field for the MTU.
		body := append(binary.BigEndian.AppendUint32(nil, uint32(mtu)), quote(packet, maxQuote4)...)
		return build(h.Destination, h.Source, ipv4.ICMPTypeDestinationUnreachable, fragmentationNeeded, &icmp.RawBody{Data: body})
	}
	return build(h.Destination, h.Source, ipv6.ICMPTypePacketTooBig, 0, &icmp.PacketTooBig{MTU: mtu, Data: quote(packet, maxQuote6)})
}

func quote(packet []byte, limit int) []byte { return packet[:min(len(packet), limit)] }

// mayCauseError rules out errors about errors, later fragments, and packets
// that are not from one host to one host.
func mayCauseError(packet []byte, h Header) bool {
	if h.LaterFragment || !isUnicast(h.Source) || !isUnicast(h.Destination) {
		return false
	}
	payload := packet[h.Len:]
	switch h.Protocol {
	case ICMPv4:
		return len(payload) > 0 && (payload[0] == byte(ipv4.ICMPTypeEcho) || payload[0] == byte(ipv4.ICMPTypeEchoReply))
	case ICMPv6:
		return len(payload) > 0 && payload[0] >= byte(ipv6.ICMPTypeEchoRequest)
	}
	return true
}

func isUnicast(a netip.Addr) bool { return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() }

// Echo is an ICMP echo request or reply.
type Echo struct {
	Reply   bool
	ID, Seq uint16
	Data    []byte
}

// Packet builds the echo's IP packet. The addresses are of one family.
func (e Echo) Packet(source, destination netip.Addr) []byte {
	var kind icmp.Type
	switch {
	case source.Is4() && e.Reply:
		kind = ipv4.ICMPTypeEchoReply
	case source.Is4():
		kind = ipv4.ICMPTypeEcho
	case e.Reply:
		kind = ipv6.ICMPTypeEchoReply
	default:
		kind = ipv6.ICMPTypeEchoRequest
	}
	return build(source, destination, kind, 0, &icmp.Echo{ID: int(e.ID), Seq: int(e.Seq), Data: e.Data})
}

// ParseEcho reads the echo in a packet, if it is one. Data points into packet.
func ParseEcho(packet []byte, h Header) (Echo, bool) {
	protocol, request, reply := uint8(ICMPv6), byte(ipv6.ICMPTypeEchoRequest), byte(ipv6.ICMPTypeEchoReply)
	if h.Source.Is4() {
		protocol, request, reply = ICMPv4, byte(ipv4.ICMPTypeEcho), byte(ipv4.ICMPTypeEchoReply)
	}
	m := packet[h.Len:]
	if h.Protocol != protocol || h.Fragment || len(m) < icmpHeaderLen || m[0] != request && m[0] != reply {
		return Echo{}, false
	}
	return Echo{Reply: m[0] == reply, ID: binary.BigEndian.Uint16(m[4:]), Seq: binary.BigEndian.Uint16(m[6:]), Data: m[icmpHeaderLen:]}, true
}

func build(source, destination netip.Addr, kind icmp.Type, code int, body icmp.MessageBody) []byte {
	protocol := uint8(ICMPv4)
	var pseudoHeader []byte
	if !source.Is4() {
		protocol, pseudoHeader = ICMPv6, icmp.IPv6PseudoHeader(source.AsSlice(), destination.AsSlice())
	}
	message, err := (&icmp.Message{Type: kind, Code: code, Body: body}).Marshal(pseudoHeader)
	if err != nil {
		panic(err) // Only a type of the wrong family or an extension can fail.
	}
	return wrap(source, destination, protocol, hopLimit, message)
}

// wrap puts an IP header before a payload.
func wrap(source, destination netip.Addr, protocol, hops uint8, payload []byte) []byte {
	header := []byte{0x45, 8: hops, 9: protocol, 11: 0}
	if !source.Is4() {
		header = []byte{0x60, 6: protocol, 7: hops}
	}
	packet := slices.Concat(header, source.AsSlice(), destination.AsSlice(), payload)
	SetLength(packet, len(packet))
	return packet
}

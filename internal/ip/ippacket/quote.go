package ippacket

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ErrorAbout returns the destination of the packet that an ICMP error quotes. It
// fails for any other packet, and for an error that does not go to the quoted source.
func ErrorAbout(packet []byte, h *Header) (netip.Addr, bool) {
	if h.Protocol != ICMPv4 && h.Protocol != ICMPv6 || h.LaterFragment || len(packet) < h.Len+icmpHeaderLen {
		return netip.Addr{}, false
	}
	kind, quoted := packet[h.Len], packet[h.Len+icmpHeaderLen:]
	if h.Source.Is4() {
		t := ipv4.ICMPType(kind)
		isError := t == ipv4.ICMPTypeDestinationUnreachable || t == ipv4.ICMPTypeTimeExceeded || t == ipv4.ICMPTypeParameterProblem
		if h.Protocol == ICMPv4 && isError && len(quoted) >= IPv4HeaderLen && quoted[0]>>4 == 4 {
			return netip.AddrFrom4([4]byte(quoted[16:])), netip.AddrFrom4([4]byte(quoted[12:])) == h.Destination
		}
	} else if h.Protocol == ICMPv6 && kind < byte(ipv6.ICMPTypeEchoRequest) && len(quoted) >= IPv6HeaderLen && quoted[0]>>4 == 6 {
		return netip.AddrFrom16([16]byte(quoted[24:])), netip.AddrFrom16([16]byte(quoted[8:])) == h.Destination
	}
	return netip.Addr{}, false
}

// SetErrorSource gives an error that ErrorAbout has read another source of its
// family. A checksum that was wrong stays wrong.
func SetErrorSource(packet []byte, h *Header, source netip.Addr) {
	field, checksum := packet[12:16], packet[10:]
	if !h.Source.Is4() {
		field, checksum = packet[8:24], packet[h.Len+2:]
	}
	sum := Fold(uint64(^binary.BigEndian.Uint16(checksum)) + uint64(^Sum(field, 0)))
	address := source.As16()
	copy(field, address[16-len(field):])
	binary.BigEndian.PutUint16(checksum, ^Sum(field, sum))
	h.Source = source
}

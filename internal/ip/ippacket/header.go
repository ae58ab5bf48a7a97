// Package ippacket reads and builds the IP packets that cross the TUN device.
// Parsing and checksums allocate nothing.
package ippacket

import (
	"encoding/binary"
	"net/netip"
)

// Protocol numbers.
const (
	ICMPv4 = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
)

// Header lengths, without options or extensions.
const (
	IPv4HeaderLen = 20
	IPv6HeaderLen = 40
	TCPHeaderLen  = 20
)

// IPv6 extension headers that come before the transport's.
const (
	hopByHop           = 0
	routing            = 43
	fragment           = 44
	destinationOptions = 60
	maxExtensions      = 8
)

// Header is what the mesh needs to know about a packet.
type Header struct {
	Source, Destination netip.Addr
	// Len is the offset of the payload, past options and extension headers.
	Len      int
	Protocol uint8
	// Fragment marks any part of a fragmented packet, and LaterFragment any but
	// the first, which alone holds the transport's header.
	Fragment, LaterFragment bool
	// DontFragment is always set for IPv6.
	DontFragment bool
}

// Parse reads an IPv4 or IPv6 header. It fails unless every length in it agrees
// with the length of the packet. The IPv4 checksum is left to the kernel.
func Parse(packet []byte) (h Header, ok bool) {
	switch {
	case len(packet) >= IPv4HeaderLen && packet[0]>>4 == 4:
		ok = h.parse4(packet)
	case len(packet) >= IPv6HeaderLen && packet[0]>>4 == 6:
		ok = h.parse6(packet)
	}
	return h, ok
}

func (h *Header) parse4(p []byte) bool {
	const dontFragment, moreFragments, offset = 0x4000, 0x2000, 0x1fff
	flags := binary.BigEndian.Uint16(p[6:])
	h.Source, h.Destination = netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:]))
	h.Len, h.Protocol = int(p[0]&0xf)*4, p[9]
	h.Fragment, h.LaterFragment = flags&(moreFragments|offset) != 0, flags&offset != 0
	h.DontFragment = flags&dontFragment != 0
	return h.Len >= IPv4HeaderLen && h.Len <= len(p) && int(binary.BigEndian.Uint16(p[2:])) == len(p)
}

func (h *Header) parse6(p []byte) bool {
	h.Source, h.Destination = netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:]))
	h.Len, h.Protocol, h.DontFragment = IPv6HeaderLen, p[6], true
	if int(binary.BigEndian.Uint16(p[4:])) != len(p)-IPv6HeaderLen {
		return false
	}
	for range maxExtensions {
		if h.LaterFragment || h.Protocol != hopByHop && h.Protocol != routing && h.Protocol != fragment && h.Protocol != destinationOptions {
			return true
		}
		extension, size := p[h.Len:], 8
		if len(extension) < size {
			return false
		}
		if h.Protocol == fragment {
			h.Fragment, h.LaterFragment = true, binary.BigEndian.Uint16(extension[2:])>>3 != 0
		} else if size += 8 * int(extension[1]); size > len(extension) {
			return false
		}
		h.Len, h.Protocol = h.Len+size, extension[0]
	}
	return false
}

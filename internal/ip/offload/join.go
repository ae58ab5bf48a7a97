package offload

import (
	"bytes"
	"encoding/binary"

	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

const (
	// MaxSegments is the most packets that Join makes one.
	MaxSegments = 64
	// MaxPrefix is the room that Join needs for the headers that it writes.
	MaxPrefix = HeaderLen + ippacket.IPv6HeaderLen + 60

	maxPacket = 1<<16 - 1
)

// Join finds how many packets at the start of a list can reach the kernel as
// one: at least the first. What to write for them is prefix[:HeaderLen+skip],
// followed by each of the count packets without its first skip bytes. The
// packets are neither copied nor changed.
//
// Only packets that follow one another are joined. That keeps their order, and
// loses little, because a sender's segments travel together.
func Join(packets [][]byte, prefix *[MaxPrefix]byte) (count, skip int) {
	first := packets[0]
	ipLen, headersLen := joinable(first)
	count, total := 1, len(first)
	for headersLen > 0 && count < min(len(packets), MaxSegments) {
		previous, next := packets[count-1], packets[count]
		// A short segment, or one that is pushed, ends the run.
		if len(previous) != len(first) || len(next) > len(first) || total+len(next)-headersLen > maxPacket ||
			!continues(previous, next, ipLen, headersLen) {
			break
		}
		// The kernel trusts a joined packet, so damage must not get into one.
		if !intact(next, ipLen) || count == 1 && !intact(first, ipLen) {
			break
		}
		count, total = count+1, total+len(next)-headersLen
	}
	if count == 1 {
		clear(prefix[:HeaderLen])
		return 1, 0
	}

	h := virtioHeader{
		flags: needsChecksum, gsoType: gsoTCP6, headerLen: headersLen, segmentSize: len(first) - headersLen,
		checksumStart: ipLen, checksumOffset: tcpChecksum,
	}
	if ipLen == ippacket.IPv4HeaderLen {
		h.gsoType = gsoTCP4
	}
	h.encode(prefix[:])
	headers := prefix[HeaderLen : HeaderLen+headersLen]
	copy(headers, first)
	ippacket.SetLength(headers, total)
	headers[ipLen+tcpFlags] = packets[count-1][ipLen+tcpFlags]
	binary.BigEndian.PutUint16(headers[ipLen+tcpChecksum:], ippacket.PseudoSum(headers, ippacket.TCP, total-ipLen))
	return count, headersLen
}

// joinable returns the header lengths of a TCP segment that has a payload, and
// no IP options or extensions. For any other packet headersLen is 0.
func joinable(packet []byte) (ipLen, headersLen int) {
	ip, ok := ippacket.Parse(packet)
	if !ok || ip.Protocol != ippacket.TCP || ip.Fragment || ip.Len != ippacket.IPv6HeaderLen && packet[0]>>4 == 6 ||
		ip.Len != ippacket.IPv4HeaderLen && packet[0]>>4 == 4 {
		return 0, 0
	}
	return ip.Len, tcpHeadersLen(packet, ip.Len)
}

// continues reports whether b is the segment after a, with headers that differ
// only as those of two segments of one packet do.
func continues(a, b []byte, ipLen, headersLen int) bool {
	if len(b) <= headersLen {
		return false
	}
	be := binary.BigEndian
	same := func(from, to int) bool { return bytes.Equal(a[from:to], b[from:to]) }
	if ipLen == ippacket.IPv4HeaderLen {
		const dontFragment = 0x40 // With it, the identification means nothing.
		if !same(0, 2) || !same(6, 10) || !same(12, ipLen) || int(be.Uint16(b[2:])) != len(b) ||
			a[6]&dontFragment == 0 && be.Uint16(b[ipv4ID:]) != be.Uint16(a[ipv4ID:])+1 {
			return false
		}
	} else if !same(0, 4) || !same(6, ipLen) || int(be.Uint16(b[4:])) != len(b)-ipLen {
		return false
	}
	return a[ipLen+tcpFlags] == flagACK && b[ipLen+tcpFlags]&^flagPSH == flagACK &&
		be.Uint32(b[ipLen+tcpSequence:]) == be.Uint32(a[ipLen+tcpSequence:])+uint32(len(a)-headersLen) &&
		same(ipLen, ipLen+tcpSequence) && same(ipLen+tcpAck, ipLen+tcpFlags) &&
		same(ipLen+tcpWindow, ipLen+tcpChecksum) && same(ipLen+tcpUrgent, headersLen)
}

func intact(packet []byte, ipLen int) bool {
	if ipLen == ippacket.IPv4HeaderLen && ippacket.Sum(packet[:ipLen], 0) != 0xffff {
		return false
	}
	return ippacket.Sum(packet[ipLen:], ippacket.PseudoSum(packet, ippacket.TCP, len(packet)-ipLen)) == 0xffff
}

package ippacket

import (
	"encoding/binary"
	"math/bits"
)

// ClampMSS lowers the maximum segment size that a TCP SYN offers, so that the
// connection's packets fit the MTU. It reports whether it changed the packet.
func ClampMSS(packet []byte, h Header, mtu int) bool {
	const syn, optionEnd, optionNop, optionMSS = 0x02, 0, 1, 2
	tcp := packet[h.Len:]
	if h.Protocol != TCP || h.Fragment || len(tcp) < TCPHeaderLen || tcp[13]&syn == 0 {
		return false
	}
	limit := mtu - IPv6HeaderLen - TCPHeaderLen
	if h.Source.Is4() {
		limit = mtu - IPv4HeaderLen - TCPHeaderLen
	}
	end := min(int(tcp[12]>>4)*4, len(tcp))
	for at := TCPHeaderLen; at+4 <= end && tcp[at] != optionEnd; {
		switch kind, size := tcp[at], int(tcp[at+1]); {
		case kind == optionNop:
			at++
		case size < 2:
			return false
		case kind != optionMSS || size != 4:
			at += size
		default:
			old, clamped := binary.BigEndian.Uint16(tcp[at+2:]), uint16(limit)
			if int(old) <= limit || limit <= 0 {
				return false
			}
			binary.BigEndian.PutUint16(tcp[at+2:], clamped)
			if at%2 == 1 { // The value straddles two of the checksum's words.
				old, clamped = bits.ReverseBytes16(old), bits.ReverseBytes16(clamped)
			}
			// RFC 1624: a checksum that was wrong stays wrong.
			sum := uint64(^binary.BigEndian.Uint16(tcp[16:])) + uint64(^old) + uint64(clamped)
			binary.BigEndian.PutUint16(tcp[16:], ^Fold(sum))
			return true
		}
	}
	return false
}

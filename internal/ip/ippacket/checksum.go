package ippacket

import (
	"cmp"
	"encoding/binary"
	"math/bits"
)

// Sum is the ones' complement sum of b and initial (RFC 1071). A checksum is
// its complement, and data whose checksum is right sums to 0xffff.
func Sum(b []byte, initial uint16) uint16 {
	// The sum does not depend on byte order, so add little-endian words, 64
	// bits at a time, and swap once at the end.
	le := binary.LittleEndian
	sum := uint64(bits.ReverseBytes16(initial))
	var carry uint64
	for ; len(b) >= 128; b = b[128:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[32:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[40:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[48:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[56:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[64:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[72:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[80:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[88:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[96:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[104:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[112:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[120:]), carry)
		sum, carry = bits.Add64(sum, 0, carry)
		sum += carry
	}
	// What is left is too short to overflow a sum of 32-bit words.
	sum = sum>>32 + sum&0xffffffff
	for ; len(b) >= 8; b = b[8:] {
		word := le.Uint64(b)
		sum += word>>32 + word&0xffffffff
	}
	for ; len(b) >= 2; b = b[2:] {
		sum += uint64(le.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint64(b[0])
	}
	return bits.ReverseBytes16(Fold(sum))
}

// Fold reduces a sum of 16-bit words to 16 bits, in ones' complement.
func Fold(sum uint64) uint16 {
	sum = sum>>32 + sum&0xffffffff
	sum = sum>>16 + sum&0xffff
	sum = sum>>16 + sum&0xffff
	return uint16(sum>>16 + sum)
}

// PseudoSum is the sum of the pseudo-header that a transport's checksum covers,
// for a packet with a whole IP header and a payload of that length.
func PseudoSum(packet []byte, protocol uint8, length int) uint16 {
	rest := Fold(uint64(protocol) + uint64(length))
	if packet[0]>>4 == 4 {
		return Sum(packet[12:IPv4HeaderLen], rest)
	}
	return Sum(packet[8:IPv6HeaderLen], rest)
}

// SetLength writes the packet's total length into its IP header, and for IPv4
// renews the header's checksum. Only the header need be present.
func SetLength(header []byte, length int) {
	if header[0]>>4 == 6 {
		binary.BigEndian.PutUint16(header[4:], uint16(length-IPv6HeaderLen))
		return
	}
	binary.BigEndian.PutUint16(header[2:], uint16(length))
	old := binary.BigEndian.Uint16(header[10:])
	// Starting from the old checksum's complement cancels it out of the sum.
	binary.BigEndian.PutUint16(header[10:], ^Sum(header[:int(header[0]&0xf)*4], ^old))
}

// RenewChecksum works out the checksum of a whole TCP or UDP packet anew, and leaves
// any other packet alone.
func RenewChecksum(packet []byte) {
	const tcpOffset, udpOffset = 16, 6
	h, ok := Parse(packet)
	offset := tcpOffset
	if h.Protocol == UDP {
		offset = udpOffset
	}
	if !ok || h.Fragment || h.Protocol != TCP && h.Protocol != UDP || len(packet) < h.Len+offset+2 {
		return
	}
	payload := packet[h.Len:]
	clear(payload[offset : offset+2])
	// To UDP, 0 means that there is none, and 0xffff is the same number.
	binary.BigEndian.PutUint16(payload[offset:], cmp.Or(^Sum(payload, PseudoSum(packet, h.Protocol, len(payload))), 0xffff))
}

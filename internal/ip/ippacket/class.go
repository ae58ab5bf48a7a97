package ippacket

import "encoding/binary"

// The values of the ECN field (RFC 3168) that are not ECT.
const (
	NotECT    = 0
	Congested = 3
)

// TrafficClass returns the DSCP and the ECN field of a packet that Parse has accepted.
func TrafficClass(packet []byte) (dscp, ecn uint8) {
	class := packet[1]
	if packet[0]>>4 == 6 {
		class = packet[0]<<4 | packet[1]>>4
	}
	return class >> 2, class & 3
}

// MarkCongestion sets CE in a packet that is ECT, and reports whether it now has it.
func MarkCongestion(packet []byte) bool {
	if _, ok := Parse(packet); !ok {
		return false
	}
	if _, ecn := TrafficClass(packet); ecn == NotECT {
		return false
	}
	if packet[0]>>4 == 6 {
		packet[1] |= Congested << 4
		return true
	}
	packet[1] |= Congested
	SetLength(packet, len(packet))
	return true
}

// FlowHash hashes a packet's addresses, protocol and ports, under a key.
func FlowHash(packet []byte, h *Header, key uint64) uint64 {
	mix := func(v uint64) {
		key = (key ^ v) * 0x9e3779b97f4a7c15
		key ^= key >> 32
	}
	for _, a := range [...][16]byte{h.Source.As16(), h.Destination.As16()} {
		mix(binary.BigEndian.Uint64(a[:]))
		mix(binary.BigEndian.Uint64(a[8:]))
	}
	// The fragments of a packet must stay together, and only the first has ports.
	if mix(uint64(h.Protocol)); (h.Protocol == TCP || h.Protocol == UDP) && !h.Fragment && len(packet) >= h.Len+4 {
		mix(uint64(binary.BigEndian.Uint32(packet[h.Len:])))
	}
	return key
}

// Package offload does for a Linux TUN device what a network card would: it cuts
// the kernel's large TCP packets into segments, and joins segments into large
// packets for it. Nothing here allocates or makes a system call.
package offload

import (
	"encoding/binary"

	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// HeaderLen is the length of the virtio_net_hdr that precedes every packet.
const HeaderLen = 10

// From linux/virtio_net.h.
const (
	needsChecksum = 1
	gsoNone       = 0
	gsoTCP4       = 1
	gsoTCP6       = 4
)

// Offsets in a TCP header, and its flags.
const (
	tcpSequence = 4
	tcpAck      = 8
	tcpOffset   = 12
	tcpFlags    = 13
	tcpWindow   = 14
	tcpChecksum = 16
	tcpUrgent   = 18

	flagFIN = 0x01
	flagPSH = 0x08
	flagACK = 0x10
	flagCWR = 0x80
)

const ipv4ID = 4 // the offset of the identification field

// virtioHeader describes the work that is left to do on a packet.
type virtioHeader struct {
	flags, gsoType                byte
	headerLen, segmentSize        int
	checksumStart, checksumOffset int
}

func decodeHeader(b *[HeaderLen]byte) virtioHeader {
	field := func(at int) int { return int(binary.NativeEndian.Uint16(b[at:])) }
	return virtioHeader{b[0], b[1], field(2), field(4), field(6), field(8)}
}

func (h virtioHeader) encode(b []byte) {
	b[0], b[1] = h.flags, h.gsoType
	for i, field := range [...]int{h.headerLen, h.segmentSize, h.checksumStart, h.checksumOffset} {
		binary.NativeEndian.PutUint16(b[2+2*i:], uint16(field))
	}
}

// TCPHeader describes a TCP packet whose checksum field holds only the pseudo-header's
// sum, and whose payload is to be cut into segments of at most segmentSize bytes.
func TCPHeader(ipLen, payloadLen, segmentSize int) (header [HeaderLen]byte) {
	h := virtioHeader{flags: needsChecksum, checksumStart: ipLen, checksumOffset: tcpChecksum}
	if payloadLen > segmentSize {
		if h.gsoType, h.segmentSize = gsoTCP6, segmentSize; ipLen == ippacket.IPv4HeaderLen {
			h.gsoType = gsoTCP4
		}
	}
	h.encode(header[:])
	return header
}

// tcpHeadersLen is the length of a packet's IP and TCP headers together, or 0
// if it holds no TCP header at that offset, with a payload after it.
func tcpHeadersLen(packet []byte, ipLen int) int {
	if len(packet) < ipLen+ippacket.TCPHeaderLen {
		return 0
	}
	tcpLen := int(packet[ipLen+tcpOffset]>>4) * 4
	if tcpLen < ippacket.TCPHeaderLen || ipLen+tcpLen >= len(packet) {
		return 0
	}
	return ipLen + tcpLen
}

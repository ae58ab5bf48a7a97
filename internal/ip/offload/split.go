package offload

import (
	"encoding/binary"

	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// Split turns what the kernel sent, size bytes at buf[head:], into finished
// packets. It works in place: each packet gets a slot with head bytes before it
// and tail bytes after it, and the slots follow one another at a fixed stride.
//
// It returns the stride and the bytes used, which are 0 for a malformed packet.
// Segments for which buf has no room are lost, as on a congested link.
func Split(header *[HeaderLen]byte, buf []byte, size, head, tail int) (stride, used int) {
	h, packet := decodeHeader(header), buf[head:head+size]
	if h.gsoType == gsoNone {
		if head+size+tail > len(buf) || h.flags&needsChecksum != 0 && !finishChecksum(packet, h) {
			return 0, 0
		}
		return head + size + tail, head + size + tail
	}

	ip, ok := ippacket.Parse(packet)
	if !ok || ip.Protocol != ippacket.TCP || h.gsoType != gsoTCP4 && h.gsoType != gsoTCP6 || h.segmentSize == 0 {
		return 0, 0
	}
	headersLen := tcpHeadersLen(packet, ip.Len)
	if headersLen == 0 {
		return 0, 0
	}
	stride = head + headersLen + h.segmentSize + tail
	payloadLen := size - headersLen
	last := (payloadLen - 1) / h.segmentSize

	// Going backwards, a segment only ever moves onto bytes that have already
	// been moved. The first stays where it is, and its headers are copied to the rest.
	for i := last; i >= 0; i-- {
		offset := i * h.segmentSize
		payload := packet[headersLen+offset:][:min(h.segmentSize, payloadLen-offset)]
		start := i*stride + head
		end := start + headersLen + len(payload)
		if end+tail > len(buf) {
			continue
		}
		used = max(used, end+tail)
		segment := buf[start:end]
		if i > 0 {
			copy(segment[headersLen:], payload)
			copy(segment, packet[:headersLen])
		}
		finishSegment(segment, ip.Len, i, offset, i == last)
	}
	return stride, used
}

// finishChecksum completes a checksum whose field holds the pseudo-header's sum.
func finishChecksum(packet []byte, h virtioHeader) bool {
	at := h.checksumStart + h.checksumOffset
	if at+2 > len(packet) {
		return false
	}
	checksum := ^ippacket.Sum(packet[h.checksumStart:], 0)
	if checksum == 0 && h.checksumOffset != tcpChecksum {
		checksum = 0xffff // To UDP, zero means "no checksum".
	}
	binary.BigEndian.PutUint16(packet[at:], checksum)
	return true
}

// finishSegment adapts the headers of the whole to one of its segments.
func finishSegment(segment []byte, ipLen, index, offset int, last bool) {
	be := binary.BigEndian
	if segment[0]>>4 == 4 {
		be.PutUint16(segment[ipv4ID:], be.Uint16(segment[ipv4ID:])+uint16(index))
	}
	ippacket.SetLength(segment, len(segment))

	tcp := segment[ipLen:]
	be.PutUint32(tcp[tcpSequence:], be.Uint32(tcp[tcpSequence:])+uint32(offset))
	if !last {
		tcp[tcpFlags] &^= flagFIN | flagPSH
	}
	if index > 0 {
		tcp[tcpFlags] &^= flagCWR
	}
	be.PutUint16(tcp[tcpChecksum:], 0)
	be.PutUint16(tcp[tcpChecksum:], ^ippacket.Sum(tcp, ippacket.PseudoSum(segment, ippacket.TCP, len(tcp))))
}

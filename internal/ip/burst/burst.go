// Package burst is what a device hands to a node: one IP packet, or many TCP segments
// still in one piece, in a buffer with room to seal them in place.
package burst

import "github.com/shar-mesh/shar/internal/ip/offload"

// ReadSize is the length of a buffer that holds any burst once it is split.
const ReadSize = 68 << 10

// Burst is what one read of a device brings. It is split in a second step, because
// the room needed before each packet depends on the destination.
type Burst struct {
	// Packet is good for its IP header only: it may be longer than the MTU, and
	// its transport checksum unfinished.
	Packet []byte

	header        [offload.HeaderLen]byte
	buf           []byte
	maxHead, tail int
}

// New describes the size bytes at buf[maxHead:]. The header says what work is left
// to do on them, and is zero for a finished packet.
func New(header [offload.HeaderLen]byte, buf []byte, size, maxHead, tail int) Burst {
	return Burst{Packet: buf[maxHead : maxHead+size], header: header, buf: buf, maxHead: maxHead, tail: tail}
}

// Split lays the burst out in its buffer as finished packets, with headroom bytes
// before each. Call it once. A malformed burst gives an empty Batch.
func (b *Burst) Split(headroom int) Batch {
	buf := b.buf[b.maxHead-headroom:]
	stride, used := offload.Split(&b.header, buf, len(b.Packet), headroom, b.tail)
	return Batch{Data: buf[:used], Stride: stride, head: headroom, tail: b.tail}
}

// Batch is the packets of one Burst, each in a slot: headroom, packet, tailroom.
// Slots follow one another without gaps, and all but the last are Stride bytes long.
type Batch struct {
	Data   []byte
	Stride int

	head, tail int
}

// Len is the number of packets.
func (b Batch) Len() int { return (len(b.Data) + b.Stride - 1) / max(b.Stride, 1) }

// Slot is packet i with its headroom and tailroom.
func (b Batch) Slot(i int) []byte {
	end := min((i+1)*b.Stride, len(b.Data))
	return b.Data[i*b.Stride : end : end]
}

// Packet is packet i. Its capacity takes in the tailroom.
func (b Batch) Packet(i int) []byte {
	slot := b.Slot(i)
	return slot[b.head : len(slot)-b.tail]
}

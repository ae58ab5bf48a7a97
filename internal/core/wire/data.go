package wire

import (
	"encoding/binary"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/pathfind"
)

// A data packet has a fixed binary header:
//
//	0   prefix: type, link index, link counter
//	10  link tag, which each hop checks and writes again
//	22  hops taken (16 bits)
//	24  guard: level and setbacks (4 bits each)
//	25  flow: a keyed hash of the IP packet's addresses and ports
//	26  guard: cost (24 bits)
//	29  Marks, and the kind of payload (4 bits each)
//	30  entries in the two HIDs, less one (4 bits each)
//	31  destination HID, source HID, payload
const (
	LinkTagSize = 12
	// TaggedFrom is where the part that the link tag covers begins.
	TaggedFrom = PrefixSize + LinkTagSize

	fixedHeader = 31
	noCost      = 1<<24 - 1 // in the guard
	// MaxHeader is the size of the header with the two longest HIDs.
	MaxHeader = fixedHeader + 2*4*(shar.MaxRank+1)

	// SessionPrefix starts a sealed payload: the receiver's 32-bit index for the
	// session, and a 64-bit counter. SessionTag ends it.
	SessionPrefix = 12
	SessionTag    = 16

	// MTU is the largest IP packet that fits MaxDatagram between HIDs of six
	// entries. Anything larger crosses each link in fragments.
	MTU = 1344
	// MaxPacket bounds a whole data datagram.
	MaxPacket = 9216 + 4 + MaxHeader + SessionPrefix + SessionTag
)

// Payload is the kind of a data packet's payload.
type Payload uint8

// The kinds of payload. Only the first is encrypted end to end; for the others
// the link tag covers the payload too.
const (
	PayloadSealed      Payload = iota
	PayloadInit                // first message of a session's handshake
	PayloadResponse            // second message
	PayloadUnreachable         // the 32-bit ID to which no route was known, then any sealed payload
	PayloadNoSession           // a sealed payload whose session the sender does not know
	PayloadTrace               // a 16-bit hop at which to stop, and a 32-bit token
	PayloadTraced              // that token
)

// Header is a data packet's header, decoded without allocating.
type Header struct {
	Hops     uint16
	Guard    dataforward.Guard
	Kind     Payload
	Flow     uint8
	Marks    Marks
	dst, src uint8
	ids      [2 * (shar.MaxRank + 1)]shar.ID
}

// Reset makes the header of a new packet. Both HIDs must have an entry.
func (h *Header) Reset(kind Payload, dst, src shar.HID) {
	h.Hops, h.Guard, h.Kind, h.Flow, h.Marks = 0, dataforward.NewGuard(), kind, 0, 0
	h.dst = uint8(copy(h.ids[:shar.MaxRank+1], dst))
	h.src = uint8(copy(h.ids[h.dst:h.dst+shar.MaxRank+1], src))
}

// Dst returns the destination's HID, which lives in the header.
func (h *Header) Dst() shar.HID { return h.ids[:h.dst] }

// Src returns the source's HID, which lives in the header.
func (h *Header) Src() shar.HID { return h.ids[h.dst : h.dst+h.src] }

// Size returns the length of the encoded header.
func (h *Header) Size() int { return fixedHeader + 4*int(h.dst+h.src) }

// Tagged returns the part of a datagram that the link tag covers.
func (h *Header) Tagged(datagram []byte) []byte {
	if h.Kind == PayloadSealed {
		return datagram[TaggedFrom:h.Size()]
	}
	return datagram[TaggedFrom:]
}

// FlowKey tells the packet's flow from others in a queue. All multicast is one flow, so that
// it gets one share however many copies there are.
func (h *Header) FlowKey() uint32 {
	if h.Marks.Class() == Multicast {
		return 0
	}
	return (uint32(h.ids[0])*0x9e3779b1+uint32(h.ids[h.dst]))*0x85ebca6b + uint32(h.Kind)<<8 + uint32(h.Flow)
}

// Parse decodes the header of a datagram.
func (h *Header) Parse(b []byte) bool {
	if len(b) < fixedHeader {
		return false
	}
	h.Hops = binary.BigEndian.Uint16(b[22:])
	h.Guard = dataforward.Guard{Level: b[24] >> 4, Setbacks: b[24] & 15, Cost: pathfind.Cost(binary.BigEndian.Uint32(b[25:]) & noCost)}
	if h.Guard.Cost == noCost {
		h.Guard.Cost = pathfind.Gone
	}
	h.Flow, h.Marks = b[25], Marks(b[29]&^kindBits)
	h.Kind, h.dst, h.src = Payload(b[29]&kindBits), b[30]>>4+1, b[30]&15+1
	if len(b) < h.Size() {
		return false
	}
	for i := range int(h.dst + h.src) {
		h.ids[i] = shar.ID(binary.BigEndian.Uint32(b[fixedHeader+4*i:]))
	}
	return h.ids[0] != 0 && h.ids[h.dst] != 0
}

// PutHop writes the fields that change at each hop.
func (h *Header) PutHop(b []byte) {
	binary.BigEndian.PutUint16(b[22:], h.Hops)
	b[24] = h.Guard.Level<<4 | h.Guard.Setbacks
	binary.BigEndian.PutUint32(b[25:], uint32(h.Flow)<<24|uint32(min(h.Guard.Cost, noCost)))
}

// Put writes all of the header that follows the link tag.
func (h *Header) Put(b []byte) {
	h.PutHop(b)
	b[29], b[30] = byte(h.Marks)|byte(h.Kind), (h.dst-1)<<4|(h.src-1)
	for i, id := range h.ids[:h.dst+h.src] {
		binary.BigEndian.PutUint32(b[fixedHeader+4*i:], uint32(id))
	}
}

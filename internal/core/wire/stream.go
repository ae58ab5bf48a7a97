package wire

import "encoding/binary"

// Between nodes of version 2, a data datagram or a detour may travel in the link's stream.
// Only its prefix is then another:
//
//	0  DatagramStream, and StreamFlags
//	1  the receiver's index
//	4  with Acks, a RidingAck
//	6  the low 32 bits of this datagram's number
//
// An acknowledgement of its own is a prefix and a link tag as in data, then:
//
//	22  the low 32 bits of the number that is needed next
//	26  its Cause, and the low 16 bits of the number of the datagram that was that
//	29  a bitmap of those after the next that have come, lowest bit first

// StreamFlags are the low bits of such a datagram's type.
type StreamFlags uint8

// The flags.
const (
	Oldest   StreamFlags = 1 << iota // nothing before this one will be sent again
	Ask                              // acknowledge it at once
	Acks                             // the prefix has an acknowledgement
	Striped                          // several paths are in use, so a gap is no sign of loss
	Detoured                         // it is a detour
	Soon                             // acknowledge it within 20 ms
)

// Resent marks a datagram that is sent again. It asks for an acknowledgement too.
const Resent = Ask | Soon

// Cause says what made an acknowledgement be sent, so that a sender can tell which copy of
// a datagram has arrived.
type Cause uint8

// The causes.
const (
	Waited   Cause = iota // none: it was put off, and its time has come
	First                 // a datagram's first copy
	Needed                // a later copy, which was the first to arrive
	Repeated              // a later copy of one that had arrived
)

// Ack is an acknowledgement. Its numbers may be cut to their low bits.
type Ack struct {
	Next   uint64
	Cause  Cause
	Of     uint64
	Bitmap []byte
}

// AckHead is the length of an acknowledgement, less its bitmap.
const AckHead = TaggedFrom + 7

// Put writes all of an acknowledgement but its prefix, link tag and bitmap.
func (a *Ack) Put(b []byte) {
	binary.BigEndian.PutUint32(b[TaggedFrom:], uint32(a.Next))
	b[TaggedFrom+4] = byte(a.Cause)
	binary.BigEndian.PutUint16(b[TaggedFrom+5:], uint16(a.Of))
}

// ParseAck reads one of at least AckHead bytes, for a sender whose last number is sent.
func ParseAck(b []byte, sent uint64) Ack {
	return Ack{
		Next:  sent + 1 - uint64(uint32(sent+1)-binary.BigEndian.Uint32(b[TaggedFrom:])),
		Cause: Cause(b[TaggedFrom+4]), Of: sent - uint64(uint16(sent)-binary.BigEndian.Uint16(b[TaggedFrom+5:])), Bitmap: b[AckHead:],
	}
}

// RidingAck is an acknowledgement in 16 bits: how many datagrams in a row have come after the
// one that is needed next (4), and the low bits of that one's number (12).
type RidingAck uint16

// MaxRidingAfter bounds that count.
const MaxRidingAfter = 15

// NewRidingAck makes one.
func NewRidingAck(next uint64, after int) RidingAck {
	return RidingAck(after<<12) | RidingAck(next&0xfff)
}

// Expand reads it for a sender whose last number is sent. The bitmap lies in buffer.
func (r RidingAck) Expand(sent uint64, buffer *[2]byte) Ack {
	binary.LittleEndian.PutUint16(buffer[:], 1<<(r>>12)-1)
	return Ack{Next: sent + 1 - (sent+1-uint64(r))&0xfff, Bitmap: buffer[:]}
}

// InStream reports whether a datagram's type is of the stream.
func InStream(kind byte) bool { return kind&DatagramStream == DatagramStream }

// PutStreamPrefix writes the prefix. Ack is 0 without the flag Acks.
func PutStreamPrefix(b []byte, flags StreamFlags, index uint32, ack RidingAck, seq uint64) {
	PutPrefix(b, DatagramStream|byte(flags), index, uint64(ack)<<32|seq&0xffffffff)
}

// StreamPrefix reads it. The datagram's number is the one nearest to near.
func StreamPrefix(b []byte, near uint64) (flags StreamFlags, ack RidingAck, seq uint64) {
	low := binary.BigEndian.Uint32(b[6:])
	seq = near + uint64(int32(low-uint32(near)))
	if seq >= 1<<48 {
		seq = 0
	}
	return StreamFlags(b[0] &^ DatagramStream), RidingAck(binary.BigEndian.Uint16(b[4:])), seq
}

// Marks are what the source of a packet tells the relays of it, since they cannot read it.
// They lie above the kind of payload.
type Marks uint8

// The marks of ECN (RFC 3168).
const (
	ECT Marks = 1 << 6 // its ends understand CE
	CE  Marks = 1 << 7 // it has met a queue
)

// The classes of service.
const (
	BestEffort = iota
	Bulk
	Expedited
	Multicast // a copy of a packet to a group
)

const kindBits = 0x0f

// ClassMarks returns the marks of a class.
func ClassMarks(class int) Marks { return Marks(class&3) << 4 }

// Class returns the class of service.
func (m Marks) Class() int { return int(m >> 4 & 3) }

// MarkCongestion sets CE in a data datagram.
func MarkCongestion(datagram []byte) { datagram[29] |= byte(CE) }

// StripMarks rewrites a data datagram for a node of version 1, which knows no marks and no flow.
func StripMarks(datagram []byte) {
	if datagram[25], datagram[29] = 0, datagram[29]&kindBits; binary.BigEndian.Uint32(datagram[25:]) == noCost {
		datagram[25] = 0xff
	}
}

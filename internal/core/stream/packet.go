// Package stream carries data over one link in order and nearly without loss, and keeps
// the queue for that link out of the driver and in our own hands.
//
// A Sender numbers the datagrams, keeps just enough of them in flight on each path, and
// sends again those that an acknowledgement shows to be lost. The rest wait in a queue
// that is fair to flows, with CoDel (RFC 8290). A Receiver puts them back in order.
//
// Both are state machines with no sockets, clock, keys or locks.
package stream

import (
	"sync"
	"time"

	"github.com/shar-mesh/shar/internal/core/wire"
)

// frameOverhead is what a frame costs besides its bytes: channel access, preamble and
// acknowledgement take as long as 550 bytes at 24 Mbit/s. Windows count it.
const frameOverhead = 550

// Packet is a datagram in a Sender's care.
type Packet struct {
	// Data is the datagram, less a prefix and a link tag. That tag is to cover it up to Tagged.
	Data   []byte
	Tagged int
	// Inner is where the data datagram starts, which is above 0 in a detour.
	Inner int
	// CameIn is the interface that it arrived on.
	CameIn int
	// Flow and Marks say how it is queued.
	Flow  uint32
	Marks wire.Marks
	// Seq is its number, once it has been sent.
	Seq uint64

	next                 *Packet // in its flow's queue
	queuedAt             time.Duration
	firstAt, sentAt      time.Duration
	lane                 *Lane  // nil unless it is in flight
	order                uint64 // of its last sending, among all
	ahead                int    // the lane's flight with it
	tries                int
	asked, soon, arrived bool
	buffer               [wire.MaxDatagram]byte
}

var spare = sync.Pool{New: func() any { return new(Packet) }}

// NewPacket returns a packet with a copy of a datagram.
func NewPacket(datagram []byte) *Packet {
	p := spare.Get().(*Packet)
	p.Data = append(p.buffer[:0], datagram...)
	p.Inner, p.next, p.lane, p.tries, p.asked, p.arrived = 0, nil, nil, 0, false, false
	return p
}

func (p *Packet) free() {
	p.Data, p.next, p.lane = nil, nil, nil
	spare.Put(p)
}

func (p *Packet) cost() int { return len(p.Data) + frameOverhead }

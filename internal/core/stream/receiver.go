package stream

import (
	"bytes"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// An acknowledgement that is urgent still waits rideDelay for data to ride on, if some
// has left within rideWithin.
const rideDelay, rideWithin = 5 * time.Millisecond, 20 * time.Millisecond

// maxHeldBytes bounds the datagrams that wait for an earlier one, as MaxFlight does.
const maxHeldBytes = 1 << 20

// Receiver is the receiving end of a link. The zero Receiver is ready. It needs no timer
// for a gap: the sender either fills it, or says that it has given up.
type Receiver struct {
	last      uint64 // all up to here have been passed on, or given up
	highest   uint64
	held      map[uint64][]byte
	heldBytes int
	ackAt     time.Duration
	rideAt    time.Duration // when data last left
	cause     wire.Cause
	of        uint64
}

// Last returns the number up to which nothing more is needed.
func (r *Receiver) Last() uint64 { return r.last }

// AckAt returns when an acknowledgement is due, or 0.
func (r *Receiver) AckAt() time.Duration { return r.ackAt }

// Take appends to ready the datagrams that may now go on: this one itself, and copies of
// those that came early. It reports whether it has seen this one before.
func (r *Receiver) Take(now time.Duration, seq uint64, flags wire.StreamFlags, datagram []byte, ready [][]byte) (_ [][]byte, seen bool) {
	// A gap that opens is news, unless two paths make gaps all the time.
	urgent := flags&wire.Ask != 0 || (flags&wire.Striped == 0 && seq > r.highest+1)
	r.ackAt = pace.Earlier(r.ackAt, now+ackDelay(flags&wire.Soon != 0))
	if flags&wire.Oldest != 0 && seq > r.last+1 {
		for ; len(r.held) > 0 && r.last+1 < seq; r.last++ {
			ready = r.release(r.last+1, ready)
		}
		r.last = seq - 1
	}
	seen = seq <= r.last || r.held[seq] != nil
	switch {
	case flags&wire.Resent == wire.Resent && seen:
		r.cause, r.of = wire.Repeated, seq
	case flags&wire.Resent == wire.Resent:
		r.cause, r.of = wire.Needed, seq
	case urgent:
		r.cause, r.of = wire.First, seq
	}
	switch {
	case seen:
	case seq == r.last+1:
		ready, r.last = append(ready, datagram), seq
	case seq-r.last <= MaxFlight && r.heldBytes+len(datagram) <= maxHeldBytes:
		if r.held == nil {
			r.held = map[uint64][]byte{}
		}
		r.held[seq], r.heldBytes = bytes.Clone(datagram), r.heldBytes+len(datagram)
	default:
		return ready, false
	}
	for r.highest = max(r.highest, seq); r.held[r.last+1] != nil; r.last++ {
		ready = r.release(r.last+1, ready)
	}
	switch {
	case urgent && r.canRide() && now-r.rideAt < rideWithin:
		r.ackAt = min(r.ackAt, now+rideDelay)
	case urgent:
		r.ackAt = now
	}
	return ready, seen
}

func (r *Receiver) release(seq uint64, ready [][]byte) [][]byte {
	if datagram := r.held[seq]; datagram != nil {
		ready, r.heldBytes = append(ready, datagram), r.heldBytes-len(datagram)
		if delete(r.held, seq); len(r.held) == 0 {
			r.held = nil
		}
	}
	return ready
}

// canRide reports whether at most one packet is missing, with few enough after it.
func (r *Receiver) canRide() bool {
	return len(r.held) == 0 || (len(r.held) <= wire.MaxRidingAfter && r.highest == r.last+1+uint64(len(r.held)))
}

// Ride returns an acknowledgement for data that is leaving anyway. It reports false if there
// is nothing to say, or more than fits.
func (r *Receiver) Ride(now time.Duration) (ack wire.RidingAck, ok bool) {
	if r.rideAt = now; r.ackAt == 0 || !r.canRide() {
		return 0, false
	}
	r.ackAt, r.cause = 0, wire.Waited
	return wire.NewRidingAck(r.last+1, len(r.held)), true
}

// Ack returns an acknowledgement, whose bitmap it appends to an empty buffer.
func (r *Receiver) Ack(buffer []byte) wire.Ack {
	a := wire.Ack{Next: r.last + 1, Cause: r.cause, Of: r.of, Bitmap: buffer}
	r.ackAt, r.cause = 0, wire.Waited
	for seq := range r.held {
		bit := int(seq - a.Next - 1)
		for len(a.Bitmap) <= bit/8 {
			a.Bitmap = append(a.Bitmap, 0)
		}
		a.Bitmap[bit/8] |= 1 << (bit % 8)
	}
	return a
}

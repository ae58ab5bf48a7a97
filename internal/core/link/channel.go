package link

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/spare"
)

const (
	// A segment and an acknowledgement fit the smallest path, so that none need
	// ever be cut again.
	segmentSize = 460
	// The window grows by one with each acknowledged segment, and halves on a timeout.
	// While it is full, small messages gather into whole segments, which is what
	// relieves crowded air.
	minWindow, window = 3, 64
	// An acknowledgement waits to ride with the changes that its message causes. Where
	// every frame takes the air from all around, it waits longer, and on a busy medium
	// ackDelays queueing delays more.
	ackDelays                                 = 4
	cableAckDelay, radioAckDelay, maxAckDelay = 8 * time.Millisecond, 40 * time.Millisecond, 250 * time.Millisecond

	ackEvery = 16
	minRTO   = 30 * time.Millisecond

	// MaxMessage bounds a control message. A whole table of the largest mesh that
	// was simulated takes under 100 KiB.
	MaxMessage = 2 << 20
	maxBacklog = 2 * MaxMessage
)

// controlChannel is a reliable, ordered stream of messages, each after its
// length: selective repeat over numbered segments.
type controlChannel struct {
	ackDelay time.Duration
	lossy    bool // so a timeout is no sign of a queue

	queue    queue
	backlog  backlog // which nothing can overtake
	unsent   int     // bytes at its end that are in no segment yet
	inFlight []segment
	firstSeq uint64 // of inFlight[0]
	resendAt time.Duration
	resent   bool // a segment has been sent again, since the manager last looked
	extra    int  // the window, less minWindow
	rtt      rttMeter
	// waitUntil is when the budget allows what is ready to be sent, or 0.
	waitUntil time.Duration

	nextSeq uint64
	early   map[uint64][]byte
	stream  []byte
	unacked int
	ackAt   time.Duration
	heardAt time.Duration // when the last segment came
}

type segment struct {
	sentAt, due time.Duration
	tries       int32
	size        uint16
	acked       bool
}

func ackDelay(onRadio bool, queueing time.Duration) time.Duration {
	least := cableAckDelay
	if onRadio {
		least = radioAckDelay
	}
	return min(least+ackDelays*queueing, maxAckDelay)
}

// write keeps a message, which must never change.
func (c *controlChannel) write(message []byte) {
	if !c.overflowed() {
		c.backlog.add(message)
		c.unsent += framedSize(message)
	}
}

func (c *controlChannel) overflowed() bool {
	return c.unsent > maxBacklog || len(c.stream) > maxBacklog
}

func (c *controlChannel) deadline() time.Duration {
	return pace.Earlier(c.ackAt, cmp.Or(c.waitUntil, c.resendAt))
}

// send emits the segments that are new or overdue, as far as the window allows and
// until emit refuses one. Each is a stretch of the backlog.
func (c *controlChannel) send(now, pathTimeout time.Duration, emit func(seq uint64, offset, size int, again bool) bool) {
	timeout := max(minRTO, pathTimeout+2*c.ackDelay, c.timeout(now)+c.ackDelay)
	c.resendAt = 0
	shrunk := false
	for i, end, room := 0, 0, minWindow+c.extra; room > 0; i++ {
		if i == len(c.inFlight) {
			size := c.nextSize()
			if size == 0 || !emit(c.firstSeq+uint64(i), end, size, false) {
				return
			}
			c.inFlight = append(c.inFlight, segment{size: uint16(size), sentAt: now, due: now + timeout, tries: 1})
			c.unsent -= size
		}
		s := &c.inFlight[i]
		if end += int(s.size); s.acked {
			continue
		}
		// The medium may have filled since the segment was sent.
		if room--; s.due <= now {
			s.due = s.sentAt + timeout
		}
		if s.due <= now {
			if !emit(c.firstSeq+uint64(i), end-int(s.size), int(s.size), true) {
				return
			}
			if !shrunk && !c.lossy {
				shrunk, c.extra = true, c.extra/2
				room = min(room, minWindow+c.extra)
			}
			// Probes tell loss from delay, and set the timeout. So the back-off is mild.
			s.tries++
			s.sentAt, s.due, c.resent = now, now+timeout*time.Duration(min(s.tries, 4)), true
			if c.lossy {
				s.due = now + timeout<<min(s.tries/16, 6) // The other end may not have passed its trial.
			}
		}
		c.resendAt = pace.Earlier(c.resendAt, s.due)
	}
}

// nextSize returns the size of the next new segment, or 0.
func (c *controlChannel) nextSize() int {
	if len(c.inFlight) == window {
		return 0
	}
	for c.unsent < segmentSize && !c.queue.empty() && !c.overflowed() {
		c.write(c.queue.next())
	}
	return min(c.unsent, segmentSize)
}

// timeout is how long an acknowledgement has lately taken at worst, beyond its delay.
func (c *controlChannel) timeout(now time.Duration) time.Duration {
	if c.rtt.mean == 0 {
		return 0
	}
	return c.rtt.timeout(now)
}

// onAck takes the next segment that the other end needs, and a bitmap of those
// after it that it has. It returns the round trip of the last that is newly
// acknowledged, or 0 if that was sent twice.
func (c *controlChannel) onAck(now time.Duration, next, early uint64) (took time.Duration) {
	c.resendAt = 0
	done := 0
	for i := range c.inFlight {
		s, seq := &c.inFlight[i], c.firstSeq+uint64(i)
		if !s.acked && (seq < next || (seq > next && early>>(seq-next-1)&1 == 1)) {
			s.acked, c.extra = true, min(c.extra+1, window-minWindow)
			if took = 0; s.tries == 1 {
				took = now - s.sentAt
				c.rtt.add(now, max(took-c.ackDelay, 1))
			}
		}
		if !s.acked {
			c.resendAt = pace.Earlier(c.resendAt, s.due)
		} else if done == i {
			done++
			c.backlog.drop(int(s.size))
		}
	}
	c.firstSeq += uint64(done)
	if c.inFlight = slices.Delete(c.inFlight, 0, done); len(c.inFlight) == 0 {
		c.inFlight = nil
	}
	return took
}

func (c *controlChannel) onSegment(now time.Duration, seq uint64, data []byte) {
	c.heardAt, c.ackAt = now, pace.Earlier(c.ackAt, now+max(c.ackDelay, cableAckDelay))
	if c.unacked++; c.unacked >= ackEvery {
		c.ackAt = now
	}
	switch {
	case seq < c.nextSeq || seq-c.nextSeq > window || len(data) == 0 || c.overflowed():
	case seq > c.nextSeq:
		if c.early == nil {
			c.early = map[uint64][]byte{}
		}
		c.early[seq] = slices.Clone(data)
	default:
		for ; data != nil; data = c.early[c.nextSeq] {
			c.stream = spare.Append(c.stream, data)
			delete(c.early, c.nextSeq)
			c.nextSeq++
		}
		if len(c.early) == 0 {
			c.early = nil
		}
	}
}

// ack returns the acknowledgement to send.
func (c *controlChannel) ack() (next, early uint64) {
	c.ackAt, c.unacked = 0, 0
	for seq := range c.early {
		early |= 1 << (seq - c.nextSeq - 1)
	}
	return c.nextSeq, early
}

// deliver passes on each whole message that has arrived.
func (c *controlChannel) deliver(handle func([]byte) error) error {
	rest := c.stream
	for len(rest) > 0 {
		size, n := binary.Uvarint(rest)
		if n < 0 || size > MaxMessage {
			return errors.New("a control message is over the limit")
		}
		if n == 0 || len(rest)-n < int(size) {
			break
		}
		if err := handle(rest[n : n+int(size)]); err != nil {
			return err
		}
		rest = rest[n+int(size):]
	}
	// What is left moves to a buffer of its own size, or a busy link would keep its largest.
	if len(rest) < len(c.stream) {
		left := spare.Append(nil, rest)
		spare.Put(c.stream)
		c.stream = left
	}
	return nil
}

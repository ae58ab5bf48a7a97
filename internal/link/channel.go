package link

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/pace"
)

const (
	// A segment and an acknowledgement fit the smallest path, so that none need
	// ever be cut again.
	segmentSize = 460
	// The window grows by one with each acknowledged segment, and halves on a timeout.
	// While it is full, small messages gather into whole segments, which is what
	// relieves crowded air.
	minWindow, window = 3, 64
	// ackDelay lets an acknowledgement ride with the changes that its message causes.
	// On a radio, where every frame takes the air from all around, it waits longer.
	ackDelay, radioAckDelay = 8 * time.Millisecond, 40 * time.Millisecond
	ackEvery                = 16
	minRTO                  = 30 * time.Millisecond

	// MaxMessage bounds a control message. A whole table of the largest mesh that
	// was simulated takes under 100 KiB.
	MaxMessage = 2 << 20
	maxBacklog = 2 * MaxMessage
)

// controlChannel is a reliable, ordered stream of messages, each after its
// length: selective repeat over numbered segments.
type controlChannel struct {
	onRadio bool // at either end

	backlog  []byte
	inFlight []segment
	firstSeq uint64 // of inFlight[0]
	resendAt time.Duration
	extra    int // the window, less minWindow
	rtt      rttMeter

	nextSeq uint64
	early   map[uint64][]byte
	stream  []byte
	unacked int
	ackAt   time.Duration
}

type segment struct {
	data        []byte // nil once acknowledged
	sentAt, due time.Duration
	tries       int
}

func (c *controlChannel) delay() time.Duration {
	if c.onRadio {
		return radioAckDelay
	}
	return ackDelay
}

func (c *controlChannel) write(message []byte) {
	if !c.overflowed() {
		c.backlog = append(binary.AppendUvarint(c.backlog, uint64(len(message))), message...)
	}
}

func (c *controlChannel) overflowed() bool {
	return len(c.backlog) > maxBacklog || len(c.stream) > maxBacklog
}

func (c *controlChannel) deadline() time.Duration { return pace.Earlier(c.ackAt, c.resendAt) }

// stalled reports whether a segment has gone unacknowledged for too long.
func (c *controlChannel) stalled(now time.Duration) bool { return pace.Due(c.resendAt, now) }

// send emits the segments that are new or overdue, as far as the window allows.
func (c *controlChannel) send(now, pathTimeout time.Duration, emit func(seq uint64, data []byte, again bool)) {
	if c.stalled(now) {
		c.extra /= 2
	}
	timeout := max(minRTO, pathTimeout+2*c.delay(), c.timeout(now)+c.delay())
	c.resendAt = 0
	for i, room := 0, minWindow+c.extra; room > 0 && (i < len(c.inFlight) || c.cut()); i++ {
		s := &c.inFlight[i]
		if s.data == nil {
			continue
		}
		if room--; s.due <= now {
			// Most loss on a radio is not congestion, so the back-off is mild.
			s.tries++
			s.sentAt, s.due = now, now+timeout*time.Duration(min(s.tries, 4))
			emit(c.firstSeq+uint64(i), s.data, s.tries > 1)
		}
		c.resendAt = pace.Earlier(c.resendAt, s.due)
	}
}

// cut moves one more segment out of the backlog, if it can.
func (c *controlChannel) cut() bool {
	n := min(len(c.backlog), segmentSize)
	if n == 0 || len(c.inFlight) == window {
		return false
	}
	c.inFlight = append(c.inFlight, segment{data: c.backlog[:n:n]})
	if c.backlog = c.backlog[n:]; len(c.backlog) == 0 {
		c.backlog = nil
	}
	return true
}

// timeout is how long an acknowledgement has lately taken at worst, beyond its delay.
func (c *controlChannel) timeout(now time.Duration) time.Duration {
	if c.rtt.mean == 0 {
		return 0
	}
	return c.rtt.timeout(now)
}

// onAck takes the next segment that the other end needs, and a bitmap of those
// after it that it has.
func (c *controlChannel) onAck(now time.Duration, next, early uint64) {
	c.resendAt = 0
	done := 0
	for i := range c.inFlight {
		s, seq := &c.inFlight[i], c.firstSeq+uint64(i)
		if s.data != nil && (seq < next || (seq > next && early>>(seq-next-1)&1 == 1)) {
			s.data, c.extra = nil, min(c.extra+1, window-minWindow)
			if s.tries == 1 {
				c.rtt.add(now, max(now-s.sentAt-c.delay(), 1))
			}
		}
		if s.data != nil {
			c.resendAt = pace.Earlier(c.resendAt, s.due)
		} else if done == i {
			done++
		}
	}
	c.firstSeq += uint64(done)
	c.inFlight = slices.Delete(c.inFlight, 0, done)
}

func (c *controlChannel) onSegment(now time.Duration, seq uint64, data []byte) {
	c.ackAt = pace.Earlier(c.ackAt, now+c.delay())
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
			c.stream = append(c.stream, data...)
			delete(c.early, c.nextSeq)
			c.nextSeq++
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
	switch {
	case len(rest) == 0 && cap(c.stream) > 2*segmentSize:
		c.stream = nil
	case len(rest) < len(c.stream):
		c.stream = c.stream[:copy(c.stream, rest)]
	}
	return nil
}

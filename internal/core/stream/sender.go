package stream

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	// MaxFlight bounds the packets that are kept until they are acknowledged.
	MaxFlight = 256
	// A packet is sent at most maxTries times, and not again after maxAge once it has had
	// three tries.
	maxTries = 32
	maxAge   = 3 * time.Second

	// A packet that arrived, but not by its last copy, after needlessTries was late and not
	// lost. Otherwise a queue that has outgrown the timeout would never give a sample again.
	needlessTries = 4

	// AckDelay is how long an acknowledgement that was not asked for waits for data to ride
	// on. It outlasts the gap between pings at ten a second.
	AckDelay = 110 * time.Millisecond
	// A steady flow asks for one once it has sent steadyPackets in steadyAfter or more, so
	// that a cut is noticed sooner.
	steadyPackets, steadyAfter = 3, 50 * time.Millisecond
	// On a lossy path, and for lossMemory after a loss, it waits only soonDelay.
	soonDelay, lossMemory = 20 * time.Millisecond, 2 * time.Second
)

// Sender is the sending end of a link. The zero Sender is ready.
type Sender struct {
	queue  queue
	flight []*Packet // in order, with no gaps, from the oldest that is still kept
	seq    uint64    // of the last packet
	order  uint64
	lost   int // packets in flight that wait to be sent again
	lostAt time.Duration

	delay   time.Duration
	resends uint64
	expired uint64
}

// Stats describes a Sender.
type Stats struct {
	// Delay is how long packets have lately waited in the queue.
	Delay time.Duration
	// Dropped counts those that the queue has dropped, and Expired those that were given up.
	Resends, Dropped, Marked, Expired uint64
}

// Stats describes the sender.
func (s *Sender) Stats() Stats {
	stats := Stats{Resends: s.resends, Dropped: s.queue.dropped, Marked: s.queue.marked, Expired: s.expired}
	if !s.Idle() {
		stats.Delay = s.delay
	}
	return stats
}

// Idle reports whether the sender holds nothing.
func (s *Sender) Idle() bool { return len(s.flight) == 0 && s.queue.packets == 0 }

// Losing reports whether a packet has been lost lately.
func (s *Sender) Losing(now time.Duration) bool { return s.lostAt != 0 && now-s.lostAt < lossMemory }

// Add queues a packet. Call Next until it returns nil afterwards, as after OnAck and Expire.
func (s *Sender) Add(now time.Duration, p *Packet) { s.queue.push(now, p) }

// Next returns a packet to send now, the index of the lane to send it on, and its flags.
// The packet stays the sender's. With bond, any lane will do. Without, a second lane is for
// the packets that came in by the interface of the first.
func (s *Sender) Next(now time.Duration, lanes []*Lane, bond bool) (p *Packet, lane int, flags wire.StreamFlags) {
	if s.lost > 0 {
		p = s.flight[slices.IndexFunc(s.flight, func(p *Packet) bool { return p.lane == nil && !p.arrived })]
		lane, _ = pick(lanes, bond)
		s.lost, s.resends = s.lost-1, s.resends+1
	} else {
		var open bool
		if lane, open = pick(lanes, bond); !open || len(s.flight) >= MaxFlight {
			return nil, 0, 0
		}
		if p = s.queue.pop(now, max(lanes[lane].mean, lanes[lane].Base)); p == nil {
			return nil, 0, 0
		}
		s.seq++
		p.Seq, p.firstAt = s.seq, now
		s.flight, s.delay = append(s.flight, p), s.delay+(now-p.queuedAt-s.delay)/8
	}
	if !bond && len(lanes) > 1 && p.CameIn == lanes[0].Interface {
		lane = 1
	}
	switch s.launch(now, p, lanes[lane]); {
	case p.tries > 1:
		flags = wire.Resent
	case p.asked:
		flags = wire.Ask
	case p.soon:
		flags = wire.Soon
	}
	if p == s.flight[0] {
		flags |= wire.Oldest
	}
	if len(lanes) > 1 {
		flags |= wire.Striped
	}
	return p, lane, flags
}

// pick returns the lane that would deliver soonest, and whether its window is open.
func pick(lanes []*Lane, bond bool) (best int, open bool) {
	if !bond {
		return 0, !slices.ContainsFunc(lanes, func(l *Lane) bool { return !l.open() })
	}
	for i, l := range lanes {
		if l.timeouts < lanes[best].timeouts || (l.timeouts == lanes[best].timeouts && l.mean < lanes[best].mean) {
			best = i
		}
	}
	if lanes[best].open() {
		return best, true
	}
	// A far slower lane would hold up more, at the other end, than it carries.
	for i, l := range lanes {
		if l.open() && l.timeouts <= lanes[best].timeouts && l.mean <= 2*max(lanes[best].mean, lossDelay) {
			return i, true
		}
	}
	return best, false
}

// launch puts a packet in flight, and decides whether it asks for an acknowledgement.
func (s *Sender) launch(now time.Duration, p *Packet, l *Lane) {
	// After a long rest, the round trips tell of queues that have gone.
	if l.flight == 0 && now-l.usedAt > max(restAfter, 4*l.mean) {
		l.mean, l.spread, l.peak, l.timeouts = 0, 0, 0, 0
	}
	s.order, l.usedAt = s.order+1, now
	l.flight += p.cost()
	p.lane, p.order, p.sentAt, p.ahead, p.tries = l, s.order, now, l.flight, p.tries+1
	if l.unasked == 0 {
		l.unaskedAt = now
	}
	l.unasked, l.unaskedCost = l.unasked+1, l.unaskedCost+p.cost()
	p.asked = p.tries > 1 || l.poor() || len(s.flight) == MaxFlight ||
		(l.asks == 0 && l.flight >= l.limit()) || l.unaskedCost >= max(l.limit()/2, firstWindow) ||
		(l.unasked >= steadyPackets && now-l.unaskedAt >= steadyAfter)
	p.soon = l.Loss > 0 || s.Losing(now)
	if p.asked {
		l.asks, l.askAt, l.unasked, l.unaskedCost = l.asks+1, now, 0, 0
	}
}

// land takes a packet out of flight.
func land(p *Packet) {
	l := p.lane
	if l.flight, p.lane = l.flight-p.cost(), nil; p.asked {
		l.asks--
	} else if p.sentAt >= l.unaskedAt && l.unasked > 0 {
		l.unasked, l.unaskedCost = l.unasked-1, max(l.unaskedCost-p.cost(), 0)
	}
}

// Sent returns the number of the last packet.
func (s *Sender) Sent() uint64 { return s.seq }

// OnAck takes an acknowledgement, and returns how many packets it has freed.
func (s *Sender) OnAck(now time.Duration, a wire.Ack) (freed int) {
	if a.Next > s.seq+1 {
		return 0
	}
	for _, p := range s.flight {
		if p.Seq < a.Next {
			freed++
		} else if bit := p.Seq - a.Next - 1; p.Seq == a.Next || bit/8 >= uint64(len(a.Bitmap)) || a.Bitmap[bit/8]>>(bit%8)&1 == 0 {
			continue
		}
		s.onArrived(now, p, &a)
	}
	s.release(freed)
	// A path keeps its order, so what was sent before a packet that has arrived is lost.
	for _, p := range s.flight {
		if p.lane != nil && p.order < p.lane.newest {
			s.lose(p)
			s.lostAt = now
		}
	}
	s.tidy(now)
	return freed
}

func (s *Sender) onArrived(now time.Duration, p *Packet, a *wire.Ack) {
	cause := wire.Waited
	if p.Seq == a.Of {
		cause = a.Cause
	}
	l := p.lane
	switch {
	case p.arrived:
		return
	case l == nil:
		s.lost--
	default:
		switch {
		// On a poor path, an acknowledgement that names no cause has mostly followed several lost ones.
		case p.tries == 1 && (cause == wire.First || (p.asked && a.Cause == wire.Waited && !l.poor())), p.tries == 2 && cause >= wire.Needed:
			l.sample(now-p.sentAt, p.ahead, p.soon)
		case cause == wire.First, p.tries >= needlessTries && cause != wire.Needed && !l.poor():
			l.late(now - p.firstAt) // the timeout was too short
		}
		// Which copy has arrived is otherwise not known, so nothing follows for the others.
		if l.timeouts = 0; p.tries == 1 || cause >= wire.Needed {
			l.newest = max(l.newest, p.order)
		}
		if cause >= wire.Needed {
			s.lostAt = now
		}
		l.meter(now, len(p.Data), s.queue.packets > 0)
		land(p)
	}
	p.arrived = true
}

func (s *Sender) lose(p *Packet) {
	land(p)
	s.lost++
}

// release frees the oldest packets.
func (s *Sender) release(n int) {
	for _, p := range s.flight[:n] {
		p.free()
	}
	s.flight = slices.Delete(s.flight, 0, n)
}

// tidy gives up the oldest packet if it has had its chances. The other end holds those
// after it until it is told, so the new oldest is sent again even if it has arrived.
func (s *Sender) tidy(now time.Duration) {
	for len(s.flight) > 0 {
		switch p := s.flight[0]; {
		case p.arrived:
			p.arrived, s.lost = false, s.lost+1
			return
		case p.lane != nil || (p.tries < maxTries && (p.tries < 3 || now-p.firstAt < maxAge)):
			return
		}
		s.lost, s.expired = s.lost-1, s.expired+1
		s.release(1)
	}
}

// due is when a packet in flight is overdue.
func due(p *Packet) time.Duration {
	l, ackAt := p.lane, p.sentAt+ackDelay(p.soon)
	if l.asks > 0 && l.askAt >= p.sentAt {
		ackAt = min(ackAt, l.askAt)
	}
	return max(ackAt, l.lateAt) + l.timeout(p.soon)
}

func ackDelay(soon bool) time.Duration {
	if soon {
		return soonDelay
	}
	return AckDelay
}

// Deadline returns when Expire must next run, or 0.
func (s *Sender) Deadline() (at time.Duration) {
	for _, p := range s.flight {
		if p.lane != nil {
			at = pace.Earlier(at, due(p))
		}
	}
	return at
}

// Due returns when a packet that Next has just returned is overdue.
func (p *Packet) Due() time.Duration { return due(p) }

// Expire finds the lanes whose acknowledgement is overdue. Of each, it has the oldest packet
// sent again, and the answer to that tells of the rest. With bond, all go another way.
// So does, at once, whatever is on a lane that is no longer in use.
func (s *Sender) Expire(now time.Duration, lanes []*Lane, bond bool, overdue func(*Lane)) {
	var late []*Lane
	for _, p := range s.flight {
		if l := p.lane; l != nil && !slices.Contains(lanes, l) {
			s.lose(p)
		} else if l != nil && due(p) <= now && !slices.Contains(late, l) {
			late = append(late, l)
			s.lose(p)
		}
	}
	for _, l := range late {
		l.timeouts++
		for _, p := range s.flight {
			if p.lane == l && bond {
				s.lose(p)
			}
		}
		l.lateAt = now
		// Where loss is usual, the packet that is sent again is probe enough at first.
		if l.timeouts > 1 || (l.Loss == 0 && !s.Losing(now)) {
			overdue(l)
		}
	}
	s.tidy(now)
}

// Resume says that the link has stood still. What has waited meanwhile is no sign of a queue.
func (s *Sender) Resume(now time.Duration) { s.queue.restartWaits(now) }

// Drain takes every packet out, oldest first. Each is valid only during the call. The other
// end learns from the next packet that it need not wait for them.
func (s *Sender) Drain(yield func(*Packet)) {
	for _, p := range s.flight {
		if p.lane != nil {
			land(p)
		}
		yield(p)
	}
	s.release(len(s.flight))
	s.flight, s.lost = nil, 0
	s.Unqueue(yield)
}

// Unqueue is Drain for the packets that have not been sent.
func (s *Sender) Unqueue(yield func(*Packet)) {
	s.queue.drain(func(p *Packet) {
		yield(p)
		p.free()
	})
}

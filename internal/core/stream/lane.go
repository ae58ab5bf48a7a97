package stream

import (
	"cmp"
	"time"
)

const (
	// A window holds what the path delivers in its own round trip, half as much again, and
	// windowDelay more. That much is all that can wait ahead of an urgent packet.
	windowDelay = 6 * time.Millisecond
	// With loss it holds lossDelay more, to stay busy during a repair.
	lossDelay = 10 * time.Millisecond
	// It is never under two full frames, and starts at four.
	minWindow, firstWindow = 2 * quantum * 9 / 10, 4 * quantum * 9 / 10
	maxWindow              = MaxFlight * quantum

	minTimeout = 10 * time.Millisecond
	restAfter  = 4 * time.Second
)

// Lane is a Sender's state for one path.
type Lane struct {
	// Interface is the path's. Base is its round trip with no queue, and Patience how long
	// a probe's answer may take. Loss is the share of round trips that it is known to lose.
	Interface      int
	Base, Patience time.Duration
	Loss           float64

	window, flight int
	// askAt is when the last packet that asked for an acknowledgement left, and asks how
	// many of those are in flight. Unasked have been sent since, from unaskedAt on.
	askAt, unaskedAt     time.Duration
	asks                 int
	unasked, unaskedCost int

	usedAt             time.Duration
	lateAt             time.Duration // of the last timeout
	mean, spread, peak time.Duration // of the round trips of data
	newest             uint64        // the order of the last packet that is known to have arrived
	timeouts           int           // in a row

	rate      float64 // bytes a second
	delivered int
	meterFrom time.Duration
}

// Rate returns the bytes a second that the path carried when it was last kept busy, or 0.
func (l *Lane) Rate() float64 { return l.rate }

// Answered says that a probe has been, so that a path whose data went missing is tried again.
func (l *Lane) Answered() { l.timeouts = 0 }

func (l *Lane) limit() int {
	// A long path starts with a frame more for each 10 ms.
	window := cmp.Or(l.window, firstWindow+quantum*int(min(l.Base/(10*time.Millisecond), MaxFlight/4)))
	if l.poor() {
		return max(window, int(minWindow/max(1-l.Loss, 1.0/16)))
	}
	return window
}

// poor reports whether the path loses so much that a timeout is no sign of a queue. Then every
// packet asks for an acknowledgement, and the window holds enough of them for one to come.
func (l *Lane) poor() bool {
	return l.Loss > 0.4
}

// open reports whether another packet may leave. One may always leave to ask.
func (l *Lane) open() bool { return l.flight < l.limit() || l.asks == 0 }

// timeout is how long an acknowledgement may take. Where loss is the likelier cause of a
// late one, a packet too many costs less than waiting for the worst case.
func (l *Lane) timeout(lossy bool) time.Duration {
	wait := max(l.mean+4*l.spread, l.peak+l.peak/2, l.Patience, minTimeout)
	if lossy && l.mean != 0 && l.timeouts < 3 {
		wait = max(l.mean+2*l.spread, 2*l.Base, minTimeout/2)
	}
	if l.poor() {
		return wait << min(l.timeouts/16, 3)
	}
	return wait << min(l.timeouts/2, 3)
}

// late takes a round trip of data, for the timeout.
func (l *Lane) late(rtt time.Duration) {
	if l.mean == 0 {
		l.mean, l.spread = rtt, rtt/2
	}
	l.spread += ((l.mean - rtt).Abs() - l.spread) / 4
	l.mean += (rtt - l.mean) / 8
	l.peak = max(l.peak-l.peak/32, min(rtt, 8*l.mean))
}

// sample takes the round trip of a packet that was acknowledged at once, and with which
// flight was on its way.
func (l *Lane) sample(rtt time.Duration, flight int, lossy bool) {
	l.late(rtt)
	window, queueing := l.limit(), l.Base/2+windowDelay
	if lossy {
		queueing += lossDelay
	}
	fits := 2 * flight
	if rtt > l.Base+queueing/4 {
		fits = int(min(float64(flight)*float64(l.Base+queueing)/float64(rtt), float64(fits)))
	}
	// A flight that was small and quick says nothing against the window, and one that
	// was far below it too little.
	if fits > window || (rtt > l.Base+queueing && 2*flight >= window) {
		l.window = min(max(window+(fits-window)/2, minWindow), maxWindow)
	}
}

// meter counts bytes that have arrived, while others are waiting to be sent.
func (l *Lane) meter(now time.Duration, bytes int, backlog bool) {
	switch took := now - l.meterFrom; {
	case !backlog:
		l.meterFrom = 0
	case l.meterFrom == 0:
		l.meterFrom, l.delivered = now, 0
	case took < max(50*time.Millisecond, 2*l.mean):
		l.delivered += bytes
	default:
		rate := float64(l.delivered+bytes) / took.Seconds()
		l.rate = cmp.Or(l.rate, rate)
		l.rate += (rate - l.rate) / 4
		l.meterFrom, l.delivered = now, 0
	}
}

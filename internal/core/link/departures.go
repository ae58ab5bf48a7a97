package link

import "time"

const (
	// A silent path is gone round at once, but given up only when nothing has been answered
	// for holdSilent, and for holdProbes more probes. Radios stall, and laptops nap.
	holdSilent = 1800 * time.Millisecond
	holdProbes = 3
	// A station that has lost two links within movingWithin, and got none back, is probably
	// among moving stations. The next silence is then more likely a departure than a stall.
	holdMoving, movingWithin = 400 * time.Millisecond, time.Minute
)

// departures has the times at which the last two links were lost, the later first.
type departures [2]time.Duration

func (d *departures) add(now time.Duration) { d[0], d[1] = now, d[0] }

// reset forgets them, because a link has come back.
func (d *departures) reset() { *d = departures{} }

// hold returns how long a silence that began at a time may last.
func (d *departures) hold(since time.Duration) time.Duration {
	// Links that are lost during the silence may have stalled with it.
	if d[1] != 0 && d[0] < since && since-d[1] < movingWithin {
		return holdMoving
	}
	return holdSilent
}

package link

import "time"

const (
	// A flow is data that has come flowArrivals times, each within flowGap of the last. A
	// handshake and a lone packet are fewer.
	flowArrivals, flowGap = 8, 2 * time.Second
	// It has stopped when nothing has come for stoppedGaps of its gaps, and at least for stoppedAfter.
	stoppedGaps, stoppedAfter = 3, 250 * time.Millisecond
)

// inflow notices that data has stopped arriving on a link. The sending end learns of a cut
// from missing acknowledgements. The receiving end would otherwise learn of it only from a
// missing hello, and keep its own routes over the link for up to 18 s.
type inflow struct {
	last     uint64        // the stream's number, as last seen
	at, gap  time.Duration // when that changed, and the longest recent gap
	arrivals int
	stopsAt  time.Duration // 0 without a flow
}

// stopped takes the number of the last datagram received. It reports true once for each
// flow that ends.
func (f *inflow) stopped(now time.Duration, last uint64) bool {
	if last != f.last {
		gap := now - f.at
		if f.last, f.at = last, now; gap > flowGap {
			f.gap, f.arrivals, f.stopsAt = 0, 1, 0
		} else {
			f.gap, f.arrivals = max(gap, f.gap-f.gap/8), min(f.arrivals+1, flowArrivals)
		}
		if f.arrivals == flowArrivals {
			f.stopsAt = now + max(stoppedGaps*f.gap, stoppedAfter)
		}
	}
	if f.stopsAt == 0 || now < f.stopsAt {
		return false
	}
	f.arrivals, f.stopsAt = 0, 0
	return true
}

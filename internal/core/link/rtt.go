package link

import (
	"cmp"
	"time"
)

// rttMeter follows RFC 6298, and remembers the worst delay for a while: a
// machine that was slow to answer once is likely to be so again.
type rttMeter struct {
	mean, spread time.Duration
	least, last  time.Duration
	// base is the round trip with no queue, or 0. The least counts as that only once two
	// samples in a row have matched it: behind a standing queue, they scatter.
	base         time.Duration
	peak, peakAt time.Duration
	sampledAt    time.Duration
}

const (
	peakHalfLife = 4 * time.Second
	firstTimeout = 100 * time.Millisecond
	maxTimeout   = 30 * time.Second
)

func (r *rttMeter) add(now, sample time.Duration) {
	if r.mean == 0 || r.fade(now) > 2 {
		r.mean, r.spread = max(sample, 1), sample/2
	}
	r.sampledAt = now
	// The least creeps up, in case the path itself has become longer.
	r.least = min(cmp.Or(r.least+r.least/256, sample), max(sample, 1))
	if r.base = min(r.base, r.least); r.last != 0 && max(sample, r.last)-r.least <= r.least/32+noise/2 {
		r.base = r.least
	}
	r.last = sample
	r.spread += ((r.mean - sample).Abs() - r.spread) / 4
	r.mean += (sample - r.mean) / 8
	if sample > r.fadedPeak(now) {
		r.peak, r.peakAt = sample, now
	}
}

func (r *rttMeter) fadedPeak(now time.Duration) time.Duration {
	return r.peak >> min((now-r.peakAt)/peakHalfLife, 62)
}

func (r *rttMeter) timeout(now time.Duration) time.Duration {
	if r.mean == 0 {
		return firstTimeout
	}
	queueing := max(r.mean+4*r.spread-r.base, 0) >> r.fade(now)
	return min(max(r.base+queueing, r.fadedPeak(now)), maxTimeout)
}

// fade is how often what the samples showed of queues has halved since the last. A path
// that was measured in a crowded start must not be slow to repair an hour later.
func (r *rttMeter) fade(now time.Duration) time.Duration {
	return min(max(now-r.sampledAt, 0)/max(peakHalfLife, 2*r.mean), 62)
}

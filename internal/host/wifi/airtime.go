package wifi

import (
	"math"
	"time"
)

// The constants of the 802.11s airtime metric.
const (
	testFrameBits = 8224
	overheadOFDM  = 185 // µs, for 802.11a and all that came after
	overheadDSSS  = 699 // µs, for the four rates of 802.11b
)

const (
	// RetryLimit is how often a radio tries one frame: 802.11's short retry limit.
	RetryLimit = 7
	// wastedHops stands for the way that a dropped frame had come. Wang and Cai
	// charge the true cost so far, but a link's cost must not depend on the route.
	wastedHops = 4
	// worstError keeps the cost finite. Whether a link is dead is for probes to say.
	worstError = 0.95
)

// Airtime is what it costs to get one frame across, at a bit rate in Mbit/s, when
// a share e of the attempts fail.
//
// One attempt takes T = O + B/r, and 802.11s charges T/(1-e). But a radio gives up
// after K attempts, so e^K of the frames are lost, and must cross the earlier hops
// again. Wang and Cai's recurrence adds that: the cost so far, times e^K/(1-e^K).
func Airtime(mbps, e float64) time.Duration { return airtime(attempt(mbps), e) }

// attempt is the time of one attempt, in µs.
func attempt(mbps float64) float64 {
	if mbps == 1 || mbps == 2 || mbps == 5.5 || mbps == 11 {
		return overheadDSSS + testFrameBits/mbps
	}
	return overheadOFDM + testFrameBits/mbps
}

func airtime(attempt, e float64) time.Duration {
	e = min(max(e, 0), worstError)
	lost := math.Pow(e, RetryLimit)
	return time.Duration(attempt * (1/(1-e) + wastedHops*lost/(1-lost)) * float64(time.Microsecond))
}

const (
	// A rate means little until the driver has tried some frames.
	settledFrames = 32
	// errorWindow is about how many frames the error rate is averaged over.
	errorWindow = 256
	// rateWeight is the weight of each new reading of the bit rate.
	rateWeight = 0.25
	// A rate is false if the link carries beatenBy times as much, over beatenFor or
	// longer. The margin is for frames that were counted while they still queued.
	beatenBy, beatenFor = 1.5, 500 * time.Millisecond
)

// counters is one reading of the driver's statistics for a station.
type counters struct {
	mbps                    float64
	signal                  int
	frames, retries, failed uint32
	bytes                   uint32
	at                      time.Time // of the reading
}

// estimate smooths the readings for one station. Raw ones would make routes flap.
type estimate struct {
	last                    counters
	attempt                 float64 // 0 until the rate has settled
	frames, retries, failed float64
	// beaten is a rate that the link has outrun. For a driver that reports none,
	// mac80211 fills in the lowest.
	beaten float64
}

// rate is 0 if it is not known, or not believed.
func (s *estimate) rate() float64 {
	if s.last.mbps == s.beaten {
		return 0
	}
	return s.last.mbps
}

// outran reports whether more was delivered since the last reading than the rate allows.
func (s *estimate) outran(c counters) bool {
	elapsed, frames := c.at.Sub(s.last.at), float64(c.frames-s.last.frames)
	if c.mbps != s.last.mbps || elapsed < beatenFor || frames == 0 {
		return false
	}
	delivered := float64(c.bytes-s.last.bytes) * (1 - float64(c.failed-s.last.failed)/frames)
	return 8*delivered/elapsed.Seconds() > beatenBy*c.mbps*1e6
}

func (s *estimate) add(c counters) {
	frames, retries, failed := int32(c.frames-s.last.frames), int32(c.retries-s.last.retries), int32(c.failed-s.last.failed)
	if frames < 0 || retries < 0 || failed < 0 { // The kernel has forgotten the station and met it again.
		*s = estimate{last: c}
		return
	}
	if s.outran(c) {
		s.beaten, s.attempt = c.mbps, 0
	} else if c.mbps != s.beaten {
		s.beaten = 0 // The driver does report rates.
	}
	keep := math.Pow(1-1.0/errorWindow, float64(frames))
	s.last = c
	s.frames = s.frames*keep + float64(frames)
	s.retries = s.retries*keep + float64(retries)
	s.failed = s.failed*keep + float64(failed)
	switch {
	case s.rate() <= 0 || frames == 0 || s.frames < settledFrames:
	case s.attempt == 0:
		s.attempt = attempt(c.mbps)
	default:
		s.attempt += rateWeight * (attempt(c.mbps) - s.attempt)
	}
}

// airtime is 0 while too little is known.
func (s *estimate) airtime() time.Duration {
	if s.attempt == 0 {
		return 0
	}
	if s.last.retries == 0 {
		// Some drivers count only the frames given up. The first of those is
		// forgiven, since the root would make much of it.
		return airtime(s.attempt, math.Pow(max(s.failed-1, 0)/s.frames, 1.0/RetryLimit))
	}
	return airtime(s.attempt, (s.retries+s.failed)/(s.retries+s.frames))
}

package medium

import "time"

const (
	// lateAfter is the lag from which a frame counts as late.
	lateAfter = 5 * time.Millisecond
	sampleGap = 100 * time.Millisecond
	// When there are maxSamples, every other one of the older half goes. So the last
	// 13 minutes are known in detail.
	maxSamples = 1 << 14
)

// Usage is what the medium carried over a window.
type Usage struct {
	Window time.Duration
	// All and Control are shares of the air, as a mean over the nodes.
	All, Control float64
	// Frames were delivered, Late ones among them. Missed ones were never read.
	Frames, Late, Missed uint64
	// Lag is the furthest that a delivery was behind the model's time for it.
	Lag time.Duration
}

// sample holds totals since the start, but for lag, which is since the sample before.
type sample struct {
	at, lag              time.Duration
	control, data        float64 // seconds
	frames, late, missed uint64
}

// history is in order of time, and never empty.
type history []sample

func (h history) due() time.Duration { return h[len(h)-1].at + sampleGap }

func (h *history) add(s sample) {
	if all := *h; len(all) == maxSamples {
		kept := all[:1]
		for i := 2; i <= maxSamples/2; i += 2 {
			all[i].lag = max(all[i].lag, all[i-1].lag)
			kept = append(kept, all[i])
		}
		*h = append(kept, all[maxSamples/2+1:]...)
	}
	*h = append(*h, s)
}

// usage covers the shortest time up to the last sample that holds the window.
func (h history) usage(window time.Duration) (u Usage) {
	i := len(h) - 1
	last := h[i]
	for ; i > 0 && last.at-h[i].at < window; i-- {
		u.Lag = max(u.Lag, h[i].lag)
	}
	first := h[i]
	u.Window, u.Frames, u.Late, u.Missed = last.at-first.at, last.frames-first.frames, last.late-first.late, last.missed-first.missed
	if seconds := u.Window.Seconds(); seconds > 0 {
		// A frame counts whole when it starts, so a full window can hold a little more.
		u.Control = min((last.control-first.control)/seconds, 1)
		u.All = min(u.Control+(last.data-first.data)/seconds, 1)
	}
	return u
}

package world

import (
	"cmp"
	"math"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
)

// Host is what each station's machine is like.
type Host struct {
	// LooksLikeCable hides from a station that its interface is a radio. With that or
	// with NoDriverStats, its driver tells it nothing about its links.
	LooksLikeCable, NoDriverStats bool
	Names                         Names
	CPU                           engine.CPU
}

// Names says which host names stations have. The zero value is none.
type Names string

// Each station has a name of its own, or all have one, as clones of a disk do.
const (
	UniqueNames Names = "unique"
	SameName    Names = "same"
)

func (w *World) nameOf(place int) string {
	switch w.Host.Names {
	case UniqueNames:
		return "n" + w.ID(place).String()
	case SameName:
		return "pi"
	}
	return ""
}

// slowest returns the lowest rate of any link, which may be infinite, and the longest delay.
func (w *World) slowest() (mbps float64, delay time.Duration) {
	usualMbps, usualDelay := cmp.Or(w.Mbps, math.Inf(1)), w.Delay
	if w.Radio != nil {
		usualMbps, usualDelay = w.Radio.Mbps, w.Radio.Delay
	}
	mbps = math.Inf(1)
	for i := range w.places {
		for _, e := range w.Engine.Port(i).Edges() {
			mbps, delay = min(mbps, cmp.Or(e.Mbps, usualMbps)), max(delay, cmp.Or(e.Delay, usualDelay))
		}
	}
	return mbps, delay
}

// timeFor returns how long some bytes take over the slowest link.
func (w *World) timeFor(bytes int) time.Duration {
	mbps, _ := w.slowest()
	return time.Duration(float64(8*bytes) / mbps * float64(time.Microsecond))
}

// linger is Linger, or more where links are slow or long: a first packet waits for
// a lookup and a handshake, some tens of hops in all.
func (w *World) linger() time.Duration {
	_, delay := w.slowest()
	return max(Linger, w.timeFor(100_000)+100*delay)
}

// Share is the part of the time for which the air around a station was taken.
type Share struct{ Mean, Worst float64 }

// ControlAirtime returns control's share of the air since the mark, over the running
// stations. It is 0 without a radio.
func (w *World) ControlAirtime() (s Share) {
	elapsed, n := w.Engine.Now()-w.meter.retired.Since, 0
	for i := range w.places {
		if port := w.Engine.Port(i); port.Running() && elapsed > 0 {
			share := min(1, float64(port.Airtime().Control-w.meter.air[i])/float64(elapsed))
			s.Mean, s.Worst, n = s.Mean+share, max(s.Worst, share), n+1
		}
	}
	s.Mean /= float64(max(n, 1))
	return s
}

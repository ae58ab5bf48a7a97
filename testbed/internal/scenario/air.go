package scenario

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

var errNoAir = errors.New("there is no shared air: add the line radio")

func (a *args) rate() float64 {
	mbps, err := bitrate.Parse(a.word("a bit rate"))
	if err != nil {
		a.fail("%w", err)
	}
	return mbps
}

func (a *args) oneOf(what string, choices ...string) string {
	w := strings.ToLower(a.word(what))
	if !slices.Contains(choices, w) {
		a.fail("%q is not %s: use %s", w, what, strings.Join(choices, " or "))
	}
	return w
}

func parseStall(a *args) func(*runner) error {
	var d time.Duration
	run := on(a, 1, func(r *runner, at []int) error { r.Engine.Port(at[0]).Stall(d); return nil })
	d = a.duration()
	return run
}

func parseSpeed(a *args) func(*runner) error {
	return onLinks(a, func() func(*engine.Edge) {
		mbps, delay := a.rate(), time.Duration(0)
		if len(a.words) > 0 {
			delay = a.duration()
		}
		return func(e *engine.Edge) { e.Mbps, e.Delay = mbps, delay }
	})
}

// seconds is infinite for what never happened.
func seconds(d time.Duration, happened bool) float64 {
	if !happened || d == world.Never {
		return math.Inf(1)
	}
	return d.Seconds()
}

func (r *runner) ready() float64 {
	if !r.marked {
		return seconds(r.start.Ready, true)
	}
	return seconds(r.UntilReady())
}

func (r *runner) quiet() float64 {
	if !r.marked {
		return seconds(r.start.Quiet, true)
	}
	settled := r.Settle() && !r.Periodic
	c := r.Cost()
	return seconds(c.Last()-c.Since, settled)
}

func (r *runner) stretch() float64 {
	s := r.Sample(r.Pairs(checkedPairs))
	if len(s.Stretch) == 0 {
		return math.Inf(1)
	}
	return s.MeanStretch()
}

// traffic is the bytes that a station has sent in a second since the mark, on average.
func (r *runner) traffic() float64 {
	c := r.Cost()
	return float64(c.Bytes) / max(float64(len(r.Live()))*(r.Engine.Now()-c.Since).Seconds(), 1e-9)
}

func parseTouchedBeyond(a *args) func(*runner) error {
	var check func(*runner, float64) error
	run := on(a, 1, func(r *runner, at []int) error { return check(r, float64(r.TouchedBeyond(at[0]))) })
	check = parseComparison(a, "touched-beyond", "")
	return run
}

func parseAirtime(a *args) func(*runner) error {
	check := parseComparison(a, "airtime", "%")
	return func(r *runner) error {
		if r.Radio == nil {
			return errNoAir
		}
		return check(r, 100*r.ControlAirtime().Worst)
	}
}

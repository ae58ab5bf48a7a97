package sim

import (
	"runtime"
	"sort"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// measureReady has a cold start of its own, with the same seed, so that the lookups
// for its packets do not count as the work of coldStart. It must come before that.
func (r *run) measureReady() {
	if r.Periodic || r.OneStart {
		return // coldStart measures it
	}
	r.phase = "until ready"
	w := r.Again()
	w.StartAll()
	r.setReady(w.UntilReady())
	runtime.GC() // or the next mesh would be built beside this one
}

func (r *run) setReady(took time.Duration, ok bool) {
	r.report.ReadyS, r.report.Ready, r.neverReady = took.Seconds(), ok, !ok
	r.script.Start.Ready = world.Never
	if ok {
		r.script.Start.Ready = took
	}
}

func (r *run) coldStart() {
	r.phase = "cold start"
	airtimeUntil := r.logAirtime()
	r.StartAll()
	var took time.Duration
	if r.Periodic || r.OneStart {
		took, r.settled = r.UntilReady()
		r.setReady(took, r.settled)
	}
	if !r.Periodic {
		took, r.settled = r.untilQuiet()
	}
	r.report.ConvergedS, r.report.Converged = took.Seconds(), r.settled && !r.neverReady
	if r.script.Start.Quiet = world.Never; r.settled && !r.Periodic {
		r.script.Start.Quiet = took
	}
	r.report.ColdStart = workOf(r.Cost())
	r.report.setSizes(r.Sizes())
	if share := airtimeUntil(took); r.World.Radio != nil {
		r.report.ControlAirtime = &Airtime{ColdStartMean: share.Mean, ColdStartWorst: share.Worst}
	}
}

// untilQuiet does not take for quiet a mesh whose links have yet to open.
func (r *run) untilQuiet() (time.Duration, bool) {
	quiet := r.Settle()
	if ready := engine.Start + r.script.Start.Ready; quiet && r.report.Ready && ready > r.Engine.Now() {
		r.Run(ready - r.Engine.Now())
		quiet = r.Settle()
	}
	cost := r.Cost()
	if cost.Routing.Messages == 0 && len(r.Links()) > 0 {
		return r.Engine.Now() - engine.Start, false
	}
	return cost.Last() - engine.Start, quiet
}

// logAirtime notes control's share of the air as the clock runs, since the end of a
// cold start is known only long after. The function that it returns ends the log.
func (r *run) logAirtime() func(until time.Duration) world.Share {
	var times []time.Duration
	var shares []world.Share
	progress := r.World.Progress
	r.World.Progress = func(elapsed time.Duration) {
		// Each note is 2% later than the last.
		if n := len(times); r.World.Radio != nil && (n == 0 || elapsed > times[n-1]+times[n-1]/50) {
			times, shares = append(times, elapsed), append(shares, r.ControlAirtime())
		}
		if progress != nil {
			progress(elapsed)
		}
	}
	return func(until time.Duration) world.Share {
		r.World.Progress = progress
		if i := sort.Search(len(times), func(i int) bool { return times[i] >= until }); i < len(times) {
			return shares[i]
		}
		return r.ControlAirtime()
	}
}

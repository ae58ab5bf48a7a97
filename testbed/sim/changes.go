package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

const (
	// The rare link is the costly one, so many are tried, unless the mesh is too large for that.
	linkSamples, fewLinkSamples, largeMesh = 101, 21, 2000
	stationSamples                         = 7
	// Flows that run through the largest events.
	watchedFlows = 20
	watchedEvery = 50 * time.Millisecond
)

// measureChanges lets each kind of event happen to the quiet mesh, and undoes it.
// Failures are silent.
func (r *run) measureChanges() {
	links, samples := r.Links(), linkSamples
	if r.Len() > largeMesh {
		samples = fewLinkSamples
	}
	var l [2]int
	r.repeat(min(samples, len(links)), "a link fails", "a link returns", func() bool {
		l = links[r.Rand.IntN(len(links))]
		return r.SetCut(l[0], l[1], true)
	}, func() { r.SetCut(l[0], l[1], false) })

	for rank, who := range []string{"a station", "a level-0 head"} {
		var i int
		r.repeat(stationSamples, who+" dies", who+" starts", func() (ok bool) {
			if i, ok = r.Pick(rank); ok {
				r.Kill(i)
			}
			return ok
		}, func() { r.Start(i, r.ID(i)) })
	}

	if top, ok := r.Pick(r.TopRank()); ok && r.TopRank() > 0 {
		r.watch("a top head dies", top, func() { r.Kill(top) })
		r.once("a top head starts", func() { r.Start(top, r.ID(top)) })
	}
	cut := map[[2]int]bool{}
	r.EditAll(func(from int, e *engine.Edge) { cut[[2]int{from, e.To}] = e.Cut })
	r.once("the mesh splits in half", r.Split)
	r.watch("two halves merge", -1, func() {
		r.EditAll(func(from int, e *engine.Edge) { e.Cut = cut[[2]int{from, e.To}] })
	})
}

func (r *run) costOf(event string) Work {
	r.phase = event
	r.Settle()
	cost := r.Cost()
	r.Mark()
	return workOf(cost)
}

func (r *run) repeat(n int, event, undoing string, do func() bool, undo func()) {
	var done, undone []Work
	r.Mark()
	for len(done) < n && !r.Interrupted() && do() {
		done = append(done, r.costOf(event))
		undo()
		undone = append(undone, r.costOf(undoing))
	}
	r.add(Change{Event: event}, done)
	r.add(Change{Event: undoing}, undone)
}

func (r *run) once(event string, do func()) {
	r.Mark()
	do()
	r.add(Change{Event: event}, []Work{r.costOf(event)})
}

// watch is once, with flows running whose paths avoid a place.
func (r *run) watch(event string, avoid int, do func()) {
	r.phase = event
	var flows []*world.Flow
	pairs := slices.DeleteFunc(r.World.Pairs(2*watchedFlows), func(p [2]int) bool {
		return avoid >= 0 && (p[0] == avoid || p[1] == avoid || slices.Contains(r.Trace(p[0], p[1]), avoid))
	})
	for _, p := range pairs[:min(len(pairs), watchedFlows)] {
		flows = append(flows, r.Send(p[0], r.ID(p[1]), watchedEvery))
	}
	r.Run(2 * time.Second)
	r.Mark()
	since := r.Engine.Now()
	do()
	work := r.costOf(event)
	r.StopFlows()
	r.add(Change{Event: event, Flows: len(flows), LostS: world.Sum(flows, since).Lost.Seconds()}, []Work{work})
}

func (r *run) add(c Change, samples []Work) {
	if len(samples) == 0 || r.Interrupted() {
		return
	}
	c.Samples, c.Work, c.Worst = len(samples), ranked(samples, len(samples)/2), ranked(samples, len(samples)-1)
	r.report.Changes = append(r.report.Changes, c)
}

// ranked takes the nth least of each figure by itself.
func ranked(samples []Work, n int) Work {
	effort := func(of func(Work) Effort) Effort {
		return Effort{
			nth(samples, n, func(w Work) uint64 { return of(w).Messages }), nth(samples, n, func(w Work) uint64 { return of(w).Bytes }),
			nth(samples, n, func(w Work) int { return of(w).Touched }), nth(samples, n, func(w Work) float64 { return of(w).QuietS }),
		}
	}
	return Work{
		effort(func(w Work) Effort { return w.Routing }), effort(func(w Work) Effort { return w.Location }),
		nth(samples, n, func(w Work) uint64 { return w.Records }),
	}
}

func nth[T cmp.Ordered](samples []Work, n int, of func(Work) T) T {
	values := make([]T, len(samples))
	for i, s := range samples {
		values[i] = of(s)
	}
	slices.Sort(values)
	return values[n]
}

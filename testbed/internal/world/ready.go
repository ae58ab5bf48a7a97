package world

import (
	"slices"
	"time"
)

const (
	readyPairs = 24
	// ReadyWithin is how long UntilReady waits.
	ReadyWithin = 2 * time.Minute
)

// UntilReady sends between some pairs until each has had a packet through, and returns
// how long after the mark that was. If it is never, it returns how long it waited.
//
// A pair sends twice a second, or on slow links so that all take a fifth of one link.
func (w *World) UntilReady() (took time.Duration, ok bool) {
	pairs, since := w.Pairs(readyPairs), w.meter.retired.Since
	every := max(500*time.Millisecond, w.timeFor(5*200*len(pairs)))
	flows := make([][]*Flow, len(pairs))
	for end := w.Engine.Now() + ReadyWithin; !w.Interrupted(); w.Run(every) {
		ok = true
		for i, p := range pairs {
			if k := slices.IndexFunc(flows[i], func(f *Flow) bool { return f.Packets[0].ArrivedAt != 0 }); k >= 0 {
				took = max(took, flows[i][k].Packets[0].ArrivedAt-since)
			} else {
				ok, flows[i] = false, append(flows[i], w.send(p[0], p[1], w.ID(p[1]), 0))
			}
		}
		if ok {
			return took, true
		}
		if w.Engine.Now() >= end {
			break
		}
	}
	return w.Engine.Now() - since, false
}

//go:build !lean

package main

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Memory bounds the size of a simulation, so the heap may outgrow what is live by only simGarbage
// bytes, or by simGCPercent if that is more.
const simGarbage, simGCPercent = 60 << 20, 5

func gcPercentFor(live uint64) int {
	return int(max(100*simGarbage/max(live, simGarbage), simGCPercent))
}

// tuneCollector suits the collector to a simulation, unless the environment has set it. The
// function that it returns undoes that.
func tuneCollector() (undo func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	stop, before := make(chan struct{}), debug.SetGCPercent(gcPercentFor(0))
	go func() {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		for percent := 0; ; {
			select {
			case <-stop:
				return
			case <-time.After(100 * time.Millisecond):
			}
			if metrics.Read(live); percent != gcPercentFor(live[0].Value.Uint64()) {
				percent = gcPercentFor(live[0].Value.Uint64())
				debug.SetGCPercent(percent)
			}
		}
	}()
	return func() {
		stop <- struct{}{}
		debug.SetGCPercent(before)
	}
}

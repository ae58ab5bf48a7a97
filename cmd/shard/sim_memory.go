//go:build !lean

package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

const (
	// Memory bounds the size of a simulation, so the heap may outgrow what is live by
	// simGCPercent, and not double.
	simGCPercent = 10
	// simBallast is never touched, and so takes no memory. It lets a small heap grow by 40 MiB.
	simBallast = 400 << 20
)

// tuneCollector suits the collector to a simulation, unless the environment has set it. The
// function that it returns undoes that.
func tuneCollector() (undo func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	ballast := make([]byte, simBallast)
	before := debug.SetGCPercent(simGCPercent)
	return func() {
		runtime.KeepAlive(ballast)
		debug.SetGCPercent(before)
	}
}

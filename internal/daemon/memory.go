package daemon

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// gcPercent lets the heap reach 1 MiB between collections, and not Go's 4.
	// The packet path allocates nothing, so it pays nothing for that.
	gcPercent = 25
	// The heap is looked at once in lookEvery at most. It is calm if it has taken
	// under calmBytes since, and worth trimming after trimBytes.
	lookEvery = 2 * time.Second
	calmBytes = 64 << 10
	trimBytes = 256 << 10
)

// tuneRuntime suits Go to a small daemon, unless the environment says otherwise.
func tuneRuntime() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}

// memory gives the heap's spare pages back to the system once a busy spell has
// ended. Left alone, Go would keep them for minutes.
type memory struct {
	lookedAt        time.Duration
	looked, trimmed uint64 // all bytes ever allocated, at those two moments
	allocated       [1]metrics.Sample
}

// tend returns when it wants to run again. An idle daemon is not woken for it.
func (m *memory) tend(now time.Duration) time.Duration {
	if now-m.lookedAt >= lookEvery {
		m.allocated[0].Name = "/gc/heap/allocs:bytes"
		metrics.Read(m.allocated[:])
		total := m.allocated[0].Value.Uint64()
		if total-m.looked < calmBytes && total-m.trimmed >= trimBytes {
			m.trimmed = total
			go debug.FreeOSMemory()
		}
		m.lookedAt, m.looked = now, total
	}
	if m.looked-m.trimmed >= trimBytes {
		return m.lookedAt + lookEvery
	}
	return 0
}

package link

import "golang.zx2c4.com/wireguard/replay"

// filterSpan is more counters than a replay.Filter remembers.
const filterSpan = 1 << 13

// replayWindow answers as a replay.Filter does. It needs that filter's kilobyte only once
// a counter has come out of turn.
type replayWindow struct {
	last   uint64 // without a filter, all from 1 to here have come
	filter *replay.Filter
}

// fresh reports whether a counter comes for the first time, and is not too old to tell.
func (w *replayWindow) fresh(counter uint64) bool {
	if w.filter == nil {
		if counter == w.last+1 && counter < maxCounter {
			w.last++
			return true
		}
		w.filter = new(replay.Filter)
		for seen := max(w.last, filterSpan) - filterSpan + 1; seen <= w.last; seen++ {
			w.filter.ValidateCounter(seen, maxCounter)
		}
	}
	return w.filter.ValidateCounter(counter, maxCounter)
}

package link

import (
	"testing"

	"golang.zx2c4.com/wireguard/replay"
	"pgregory.net/rapid"
)

func TestTheWindowAgreesWithAWholeFilter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var window replayWindow
		var filter replay.Filter
		try := func(counter uint64) {
			if got, want := window.fresh(counter), filter.ValidateCounter(counter, maxCounter); got != want {
				t.Fatalf("counter %d is fresh: got %v, want %v", counter, got, want)
			}
		}
		inTurn := rapid.Uint64Range(0, 3*filterSpan).Draw(t, "in turn")
		for counter := range inTurn {
			try(counter + 1)
		}
		if window.filter != nil {
			t.Fatal("it has a filter, though all came in turn")
		}
		for _, counter := range rapid.SliceOf(rapid.Uint64Range(0, inTurn+100)).Draw(t, "others") {
			try(counter)
		}
		for counter := range inTurn + 100 {
			try(counter)
		}
	})
}

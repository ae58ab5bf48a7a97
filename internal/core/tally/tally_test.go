package tally

import (
	"strings"
	"sync"
	"testing"
)

// The causes are labels of the metrics, so one that is missing or shared would hide a drop.
func TestEveryDropAndLimitHasACauseOfItsOwn(t *testing.T) {
	seen := map[string]bool{}
	for c := range Count {
		cause := c.Cause()
		if (cause != "") != (c >= DropMalformed) || c.IsLimit() != strings.HasPrefix(cause, "limit_") || (cause != "" && seen[cause]) {
			t.Errorf("counter %d has the cause %q", c, cause)
		}
		seen[cause] = true
	}
}

func TestTotalsCanBeReadWhileWorkersCount(t *testing.T) {
	var workers [4]Counters
	var counting sync.WaitGroup
	for i := range workers {
		counting.Go(func() {
			for range 1000 {
				workers[i].Add(PacketsSent)
				workers[i].AddN(HelloBytesSent, 3)
			}
		})
		new(Totals).Include(&workers[i])
	}
	counting.Wait()
	var sum Totals
	for i := range workers {
		var one Totals
		one.Include(&workers[i])
		sum.Add(one)
	}
	if want := (Totals{PacketsSent: 4000, HelloBytesSent: 12000}); sum != want {
		t.Errorf("got %v", sum)
	}
}

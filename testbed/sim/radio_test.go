package sim

import (
	"fmt"
	"strings"
	"testing"
)

// Walkers make a storm of changes, and data must still get its share of the air.
func TestWalkersDoNotFillTheSharedAir(t *testing.T) {
	large(t)
	t.Parallel()
	script := parse(t, "topology geo:100\nsend random 10 10/s\nwalk 1.4\nwait 30s\nexpect delivery > 98%")
	if _, _, err := play(t, script, Options{Radio: true}); err != nil {
		t.Error(err)
	}
}

func TestEveryProtocolIsMeasuredAlike(t *testing.T) {
	large(t)
	t.Parallel()
	for _, name := range Protocols() {
		r := mustRun(t, Options{Topology: "ring:8", Protocol: name, Radio: true, Flows: true})
		if !r.Converged || r.Delivery != 1 || r.FirstPacketS <= 0 || r.RepairS == nil || r.WalkingDelivery == nil {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

// Two crowds hear each other over one link, or two. Those must be adjacent, whatever else is drawn.
func TestTheOnlyLinksBetweenTwoCrowdsAreKept(t *testing.T) {
	large(t)
	t.Parallel()
	var rooms strings.Builder
	for _, first := range []int{1, 21} {
		for a := first; a < first+18; a++ {
			for b := a + 1; b < first+18; b++ {
				fmt.Fprintln(&rooms, "link", a, b)
			}
		}
	}
	for seed := range 4 {
		text := fmt.Sprint(rooms.String(), "link 3 23\nlink 3 24\nlink 4 23\nradio\nseed ", seed+1,
			"\nexpect delivered\nsend 5 25 50/s\nwait 2s\nkill 3\nwait 10s\nexpect gap < 1s\nsettle\nexpect delivered")
		if _, _, err := play(t, parse(t, text), Options{}); err != nil {
			t.Errorf("seed %d: %v", seed+1, err)
		}
	}
}

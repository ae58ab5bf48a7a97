package sim

import "testing"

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

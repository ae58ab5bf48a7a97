package clusterdiscovery

import (
	"testing"
	"time"
)

func TestAHoldDoublesAndOutlastsASlowHop(t *testing.T) {
	for _, lag := range []time.Duration{0, 20 * time.Second} {
		var s state
		now := time.Minute
		for _, ms := range []int{0, 0, 160, 320, 640, 1280, 2560, 2560} {
			want := time.Duration(ms) * time.Millisecond
			if want > 0 {
				want += lag
			}
			if s.worsen(now, lag, true); s.heldUntil()-now != want {
				t.Errorf("with a lag of %v it is held for %v, not %v", lag, s.heldUntil()-now, want)
			}
			now = s.heldUntil() + dampingWindow + lag
		}
		if s.worsen(now+1, lag, true); s.holds(now + 1) {
			t.Errorf("with a lag of %v, a calm does not end the damping", lag)
		}
	}
}

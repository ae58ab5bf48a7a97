package rendezvous

import (
	"math"
	"testing"

	"github.com/shar-mesh/shar"
)

// The first output of SplitMix64 from the seed 0, as its authors publish it.
func TestMixIsSplitMix64s(t *testing.T) {
	if got := Mix(0x9e3779b97f4a7c15); got != 0xe220a8397b1dcdaf {
		t.Errorf("got %#x", got)
	}
}

func TestEachHalvingHalvesACandidatesShare(t *testing.T) {
	const keys = 60_000
	var wins [4]float64
	for key := range uint64(keys) {
		draw, best := For(key, 1), 0
		for i := range wins {
			if draw.Weighted(shar.ID(i+1), i) > draw.Weighted(shar.ID(best+1), best) {
				best = i
			}
		}
		wins[best]++
	}
	for i, n := range wins {
		if want := math.Ldexp(keys/15*8, -i); math.Abs(n-want) > 4*math.Sqrt(want) {
			t.Errorf("with %d halvings it won %.0f times, not about %.0f", i, n, want)
		}
	}
}

package lab

import (
	"testing"

	"github.com/shar-mesh/shar/testbed/topology"
)

func TestSampleHoldsConnectedPairsOnce(t *testing.T) {
	g, err := topology.Load("line:6", 1)
	if err != nil {
		t.Fatal(err)
	}
	g.Links = append(g.Links[:3], g.Links[4]) // 1-2-3-4 and 5-6
	for count, want := range map[int]int{5: 5, 100: 4*3 + 2} {
		seen := map[pair]bool{}
		for _, p := range samplePairs(g, count, 1) {
			if seen[p] = true; (p.from > 4) != (p.to > 4) || p.hops != int(max(p.from, p.to)-min(p.from, p.to)) {
				t.Errorf("bad pair %+v", p)
			}
		}
		if len(seen) != want {
			t.Errorf("asked for %d pairs: got %d, want %d", count, len(seen), want)
		}
	}
}

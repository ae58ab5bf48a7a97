package station

import (
	"testing"

	"github.com/shar-mesh/shar/clusterform"
)

func TestASmallClusterGetsLighterAtOnceAndHeavierWithAMargin(t *testing.T) {
	const full = clusterform.FullWeight
	for _, c := range []struct {
		stations     int
		before, want clusterform.Weight
	}{
		{4, full, full}, {3, full, full - 1}, {2, full, full - 1}, {1, full, full - 2}, {0, full, 1},
		{4, full - 1, full - 1}, {5, full - 1, full - 1}, {6, full - 1, full}, {2, full - 2, full - 2}, {3, full - 2, full - 1}, {4, 0, full},
	} {
		if got := weigh(c.stations<<(full-1), 4, c.before); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

package partition

import (
	"math"
	"slices"
	"testing"

	"github.com/shar-mesh/shar/testbed/topology"
)

func TestPartsAreEvenAndFewLinksCross(t *testing.T) {
	for _, c := range []struct {
		spec    string
		weights []int
		most    int // crossing links
	}{
		{"line:30", []int{1, 1, 1}, 2},
		{"line:2", []int{1, 1, 1}, 1},
		{"ring:12", []int{1, 2}, 2},
		{"grid:20x20", []int{1, 1, 1, 1}, 60},
		{"geo:300", []int{1, 1, 1}, 80},
		{"geo:10000", slices.Repeat([]int{1}, 12), 2000},
	} {
		g, err := topology.Load(c.spec, 1)
		if err != nil {
			t.Fatal(err)
		}
		part, sizes, crossing := Split(g, c.weights), make([]float64, len(c.weights)), 0
		for _, p := range part {
			sizes[p]++
		}
		for _, l := range g.Links {
			if part[l.A] != part[l.B] {
				crossing++
			}
		}
		if t.Logf("%s: %d of %d links cross, between %v", c.spec, crossing, len(g.Links), sizes); crossing > c.most {
			t.Errorf("%s: more than %d cross", c.spec, c.most)
		}
		for p, size := range sizes {
			if due := float64(len(part)*c.weights[p]) / sum(c.weights); math.Abs(size-due) > 1.5 {
				t.Errorf("%s: part %d has %v nodes, and should have %.1f", c.spec, p, size, due)
			}
		}
	}
}

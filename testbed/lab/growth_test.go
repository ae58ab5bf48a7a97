package lab

import (
	"slices"
	"testing"

	"github.com/shar-mesh/shar/testbed/topology"
)

func TestALabGrowsAsOneMeshForEachComponent(t *testing.T) {
	// A line 0-5-3-1, a pair 2-6, and 4 alone.
	g := &topology.Graph{
		Nodes: make([]topology.Node, 7),
		Links: []topology.Link{{A: 1, B: 3}, {A: 6, B: 2}, {A: 3, B: 5}, {A: 5, B: 0}},
	}
	if got, want := startOrder(g), []int{0, 5, 3, 1, 2, 6, 4}; !slices.Equal(got, want) {
		t.Errorf("the order is %v, want %v", got, want)
	}
}

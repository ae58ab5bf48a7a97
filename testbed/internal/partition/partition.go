// Package partition splits a graph into parts with few links between them.
package partition

import (
	"slices"

	"github.com/shar-mesh/shar/testbed/internal/reach"
	"github.com/shar-mesh/shar/testbed/topology"
)

// tries is how many nodes a half is grown from. The best result is kept.
const tries = 16

// Split returns the part of each node. A part's size follows its weight, which is
// positive. The graph is halved again and again.
func Split(g *topology.Graph, weights []int) []int {
	s := splitter{next: reach.Neighbours(g), part: make([]int, len(g.Nodes))}
	s.halve(0, weights)
	return s.part
}

type splitter struct {
	next [][]int
	part []int
}

// halve shares the nodes that are in part first among that and the following parts.
func (s splitter) halve(first int, weights []int) {
	var nodes []int
	for i, p := range s.part {
		if p == first {
			nodes = append(nodes, i)
		}
	}
	if len(weights) < 2 || len(nodes) == 0 {
		return
	}
	middle := len(weights) / 2
	size := int(float64(len(nodes))*sum(weights[middle:])/sum(weights) + 0.5)
	var best []int
	fewest := -1
	for try := range tries {
		if grown, crossing := s.grow(nodes, nodes[try*(len(nodes)-1)/(tries-1)], size); fewest < 0 || crossing < fewest {
			best, fewest = grown, crossing
		}
	}
	for _, i := range best {
		s.part[i] = first + middle
	}
	s.halve(first, weights[:middle])
	s.halve(first+middle, weights[middle:])
}

// grow takes size of the nodes, each time the one on the border that adds the
// fewest crossing links, and of equals the one that has waited longest.
func (s splitter) grow(nodes []int, start, size int) (grown []int, crossing int) {
	part := s.part[start]
	cost, seen := make([]int, len(s.part)), make([]bool, len(s.part))
	for _, i := range nodes {
		for _, j := range s.next[i] {
			if s.part[j] == part {
				cost[i]++
			}
		}
	}
	border := []int{start}
	for seen[start] = true; len(grown) < size; {
		for ; len(border) == 0; nodes = nodes[1:] { // a component is used up
			if !seen[nodes[0]] {
				border, seen[nodes[0]] = append(border, nodes[0]), true
			}
		}
		pick := 0
		for k, i := range border {
			if cost[i] < cost[border[pick]] {
				pick = k
			}
		}
		i := border[pick]
		grown, crossing, border = append(grown, i), crossing+cost[i], slices.Delete(border, pick, pick+1)
		for _, j := range s.next[i] {
			if cost[j] -= 2; s.part[j] == part && !seen[j] {
				border, seen[j] = append(border, j), true
			}
		}
	}
	return grown, crossing
}

func sum(weights []int) (total float64) {
	for _, w := range weights {
		total += float64(w)
	}
	return total
}

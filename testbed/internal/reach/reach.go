// Package reach searches graphs whose nodes are numbered from 0.
package reach

import "github.com/shar-mesh/shar/testbed/topology"

// Neighbours lists each node's neighbours, in the order of the links.
func Neighbours(g *topology.Graph) [][]int {
	next := make([][]int, len(g.Nodes))
	for _, l := range g.Links {
		next[l.A], next[l.B] = append(next[l.A], l.B), append(next[l.B], l.A)
	}
	return next
}

// BreadthFirst returns the nodes in reach, nearest first, and fills before with
// one more than the node before each. It passes over nodes that are not 0 there.
func BreadthFirst(next [][]int, from int, before []int) []int {
	order := []int{from}
	before[from] = from + 1
	for i := 0; i < len(order); i++ {
		for _, to := range next[order[i]] {
			if before[to] == 0 {
				before[to] = order[i] + 1
				order = append(order, to)
			}
		}
	}
	return order
}

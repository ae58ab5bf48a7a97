package world

import (
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/reach"
)

// What follows is the truth about the graph, for measuring. No node sees it.

func carries(e *engine.Edge) bool { return e != nil && !e.Cut && e.Loss < 1 }

// Works reports whether two running places hear each other.
func (w *World) Works(a, b int) bool {
	return w.Running(a) && w.Running(b) && carries(w.Engine.Port(a).Edge(b)) && carries(w.Engine.Port(b).Edge(a))
}

// Links lists the links that work, each once.
func (w *World) Links() [][2]int {
	var links [][2]int
	for a := range w.places {
		for _, e := range w.Engine.Port(a).Edges() {
			if a < e.To && w.Works(a, e.To) {
				links = append(links, [2]int{a, e.To})
			}
		}
	}
	return links
}

// adjacency lists each place's neighbours over links that work.
func (w *World) adjacency() [][]int {
	next := make([][]int, w.Len())
	for _, l := range w.Links() {
		next[l[0]], next[l[1]] = append(next[l[0]], l[1]), append(next[l[1]], l[0])
	}
	return next
}

// search returns the places in reach, nearest first, and the place before each.
func (w *World) search(from int) (order, before []int) {
	before = make([]int, w.Len())
	return reach.BreadthFirst(w.adjacency(), from, before), before
}

// ShortestPath returns the places on a path of fewest hops, ends included, or nil.
func (w *World) ShortestPath(from, to int) []int {
	_, before := w.search(to)
	if before[from] == 0 {
		return nil
	}
	path := []int{from}
	for at := from; at != to; path = append(path, at) {
		at = before[at] - 1
	}
	return path
}

// Connected reports whether two running places can reach each other.
func (w *World) Connected(a, b int) bool {
	if w.component == nil {
		next, seen := w.adjacency(), make([]int, w.Len())
		w.component = make([]int, w.Len())
		for i := range w.places {
			if seen[i] == 0 {
				for _, member := range reach.BreadthFirst(next, i, seen) {
					w.component[member] = i
				}
			}
		}
	}
	return w.Running(a) && w.Running(b) && w.component[a] == w.component[b]
}

// Pairs returns every ordered pair of connected places, or if there are more
// than limit, that many drawn evenly from them.
func (w *World) Pairs(limit int) [][2]int {
	live := w.Live()
	groups := map[int][]int{}
	for _, i := range live {
		w.Connected(i, i)
		groups[w.component[i]] = append(groups[w.component[i]], i)
	}
	total, largest := 0, 0
	for _, g := range groups {
		total, largest = total+len(g)*(len(g)-1), max(largest, len(g))
	}
	var pairs [][2]int
	if total <= limit {
		for _, a := range live {
			for _, b := range groups[w.component[a]] {
				if a != b {
					pairs = append(pairs, [2]int{a, b})
				}
			}
		}
		return pairs
	}
	for len(pairs) < limit {
		a := live[w.Rand.IntN(len(live))]
		if g, k := groups[w.component[a]], w.Rand.IntN(largest); k < len(g) && g[k] != a {
			pairs = append(pairs, [2]int{a, g[k]})
		}
	}
	return pairs
}

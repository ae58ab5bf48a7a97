package fib

import (
	"container/heap"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// detours are the cheapest paths, over every link in the neighbours' trees, that do not
// use a silent link. Nobody else knows of the silence, so a packet must be led to a
// station whose own route no longer depends on it.
type detours struct {
	pf     *pathfind.Finder
	silent []shar.Station
	// The first tree avoids the silent stations, which may have stalled. The second avoids
	// only our links to them.
	trees [2]map[shar.Station]step
}

// step is how a station is reached: from which, at what cost in all, and in how many hops.
type step struct {
	to, from shar.Station
	cost     pathfind.Cost
	hops     int
}

func findDetours(pf *pathfind.Finder, self shar.Station, silent []shar.Station) *detours {
	links := map[shar.Station][]step{}
	for _, path := range pf.Offered() {
		f, _ := pf.Last(path)
		if f.Digest == 0 && (f.From != self || !slices.Contains(silent, f.To)) {
			// A link opens only if it works both ways.
			links[f.From] = append(links[f.From], step{to: f.To, cost: f.Cost})
			links[f.To] = append(links[f.To], step{to: f.From, cost: f.Cost})
		}
	}
	return &detours{pf, silent, [2]map[shar.Station]step{cheapest(links, self, silent), cheapest(links, self, nil)}}
}

// cheapest is Dijkstra's search.
func cheapest(links map[shar.Station][]step, self shar.Station, avoid []shar.Station) map[shar.Station]step {
	tree := map[shar.Station]step{}
	for open := (&steps{{to: self}}); open.Len() > 0; {
		at := heap.Pop(open).(step)
		if _, done := tree[at.to]; done {
			continue
		}
		tree[at.to] = at
		for _, l := range links[at.to] {
			if _, done := tree[l.to]; !done && at.hops < wire.MaxDetour && !slices.Contains(avoid, l.to) {
				heap.Push(open, step{l.to, at.to, at.cost + l.cost, at.hops + 1})
			}
		}
	}
	return tree
}

// to returns the best detour that joins one of some paths to a destination, or nil.
func (d *detours) to(paths []pathfind.Path) []shar.ID {
	for _, tree := range d.trees {
		best, bestCost := step{}, pathfind.Gone
		for _, path := range paths {
			for p := path; p != 0; {
				last, before := d.pf.Last(p)
				s, reached := tree[last.To]
				// Of two that cost the same, the one further along depends less on others' routes.
				if cost := s.cost + d.pf.Cost(path) - d.pf.Cost(p); reached && cost < bestCost {
					best, bestCost = s, cost
				}
				if p = before; slices.Contains(d.silent, last.To) {
					break
				}
			}
		}
		if best.hops > 0 {
			return nextHopTo(tree, best)
		}
	}
	return nil
}

// furthest returns the path to the station furthest off that is known on our side of the
// silent links, or nil. On a long ring, that one's routes go round the other way.
func (d *detours) furthest() []shar.ID {
	var best step
	for _, s := range d.trees[0] {
		if s.cost > best.cost || (s.cost == best.cost && s.to.Compare(best.to) < 0) {
			best = s
		}
	}
	if best.hops < 2 {
		return nil
	}
	return nextHopTo(d.trees[0], best)
}

func nextHopTo(tree map[shar.Station]step, end step) []shar.ID {
	via := make([]shar.ID, end.hops)
	for s := end; s.hops > 0; s = tree[s.from] {
		via[s.hops-1] = s.to.ID
	}
	return via
}

type steps []step

func (s steps) Len() int           { return len(s) }
func (s steps) Less(i, j int) bool { return s[i].cost < s[j].cost }
func (s steps) Swap(i, j int)      { s[i], s[j] = s[j], s[i] }
func (s *steps) Push(x any)        { *s = append(*s, x.(step)) }

func (s *steps) Pop() any {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	return last
}

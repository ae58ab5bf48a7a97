// Package oracle works out, from a graph alone, the state that a quiet mesh with
// no laziness must be in. It is written from the definitions in the thesis and the manual, and
// shares no code with the protocol: it imports nothing of this project.
package oracle

import (
	"container/heap"
	"maps"
	"slices"
)

// Graph gives, for each station's ID, the cost of the link to each neighbour.
// Every link must have a reverse, which may differ in cost.
type Graph map[uint32]map[uint32]int

// Cluster is a level and a head; the top cluster's head is 0.
type Cluster struct {
	Level int
	Head  uint32
}

// Pair is a subcluster of a cluster.
type Pair struct {
	Cluster
	Sub uint32
}

// Station is what one station must know.
type Station struct {
	HID     []uint32
	Members map[Cluster]bool
	// Heads is the cost to the chosen head of each level.
	Heads []int
	// Routes is the cost to the nearest member of each subcluster.
	Routes map[Pair]int
}

// Solve returns the state of every station.
func Solve(g Graph, fanout uint32) map[uint32]*Station {
	all := map[uint32]*Station{}
	for id := range g {
		if all[id] == nil {
			component := nearest(g, []uint32{id}, func(uint32) bool { return true })
			maps.Copy(all, solve(g, slices.Collect(maps.Keys(component)), fanout))
		}
	}
	return all
}

func rank(id, fanout uint32) int {
	if id%fanout != 0 {
		return 0
	}
	return 1 + rank(id/fanout, fanout)
}

func solve(g Graph, ids []uint32, fanout uint32) map[uint32]*Station {
	top := 0
	for _, id := range ids {
		top = max(top, rank(id, fanout))
	}
	heads := make([]map[uint32]reach, top)
	hubs := hubs{g, fanout}
	for level := range heads {
		eligible := slices.DeleteFunc(slices.Clone(ids), func(id uint32) bool { return rank(id, fanout) <= level })
		heads[level] = hubs.choices(level, ids, eligible)
	}
	// above is the head of the cluster that a subcluster of some level lies in.
	above := func(level int, sub uint32) uint32 {
		if level == top {
			return 0
		}
		return heads[level][sub].source
	}

	stations := map[uint32]*Station{}
	inside := map[Pair][]uint32{}
	for _, id := range ids {
		s := &Station{Members: map[Cluster]bool{}, Routes: map[Pair]int{}}
		stations[id] = s
		for level, sub := 0, id; level <= top; level, sub = level+1, above(level, sub) {
			s.HID = append(s.HID, sub)
		}
		climb := func(level int, sub uint32) {
			for ; level <= top; level, sub = level+1, above(level, sub) {
				pair := Pair{Cluster{level, above(level, sub)}, sub}
				s.Members[pair.Cluster] = true
				inside[pair] = append(inside[pair], id)
			}
		}
		climb(0, id)
		for level, chosen := range heads {
			s.Heads = append(s.Heads, chosen[id].cost)
			for _, head := range append(hubs.shares(id, level), chosen[id].source) {
				s.Members[Cluster{level, head}] = true
				climb(level+1, head)
			}
		}
	}
	for pair, members := range inside {
		for id, r := range nearest(g, members, func(id uint32) bool { return stations[id].Members[pair.Cluster] }) {
			stations[id].Routes[pair] = r.cost
		}
	}
	return stations
}

type reach struct {
	cost       int
	source, at uint32
}

// nearest gives each allowed station its cheapest source, by paths through
// allowed stations. A tie goes to the lowest ID.
func nearest(g Graph, sources []uint32, allowed func(uint32) bool) map[uint32]reach {
	return spread(g, startsAt(sources), func(_, to uint32) bool { return allowed(to) })
}

func startsAt(sources []uint32) (starts []reach) {
	for _, id := range sources {
		starts = append(starts, reach{0, id, id})
	}
	return starts
}

// spread is Dijkstra's search, in which a station passes its best on to those that it tells.
func spread(g Graph, starts []reach, tells func(from, to uint32) bool) map[uint32]reach {
	found := map[uint32]reach{}
	todo := &frontier{}
	for _, r := range starts {
		heap.Push(todo, r)
	}
	for todo.Len() > 0 {
		r, _ := heap.Pop(todo).(reach)
		if _, done := found[r.at]; done {
			continue
		}
		found[r.at] = r
		for from := range g[r.at] {
			if _, done := found[from]; !done && tells(r.at, from) {
				heap.Push(todo, reach{r.cost + g[from][r.at], r.source, from})
			}
		}
	}
	return found
}

type frontier []reach

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return f[i].cost < f[j].cost || (f[i].cost == f[j].cost && f[i].source < f[j].source)
}

func (f *frontier) Push(x any) {
	r, _ := x.(reach)
	*f = append(*f, r)
}

func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}

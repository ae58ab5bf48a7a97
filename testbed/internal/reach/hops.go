package reach

// Ruler counts the fewest hops between many pairs of one graph. It numbers the nodes anew, in
// the order of a search, so that neighbours lie together in memory.
type Ruler struct {
	number      []int32
	first, next []int32 // the neighbours of n are next[first[n]:first[n+1]]
	hops, queue []int32 // hops is from 1, and 0 between searches
}

// NewRuler takes each node's neighbours.
func NewRuler(next [][]int) *Ruler {
	r := &Ruler{number: make([]int32, len(next)), first: []int32{0}, hops: make([]int32, len(next))}
	var order []int
	before := make([]int, len(next))
	for i := range next {
		if before[i] == 0 {
			order = append(order, BreadthFirst(next, i, before)...)
		}
	}
	for n, i := range order {
		r.number[i] = int32(n)
	}
	for _, i := range order {
		for _, to := range next[i] {
			r.next = append(r.next, r.number[to])
		}
		r.first = append(r.first, int32(len(r.next)))
	}
	return r
}

// Hops returns the length of a shortest path, or -1 if there is none.
func (r *Ruler) Hops(from, to int) int {
	hops, queue, goal := r.hops, append(r.queue[:0], r.number[from]), r.number[to]
	hops[queue[0]] = 1
	for i := 0; i < len(queue) && hops[goal] == 0; i++ {
		at := queue[i]
		for _, n := range r.next[r.first[at]:r.first[at+1]] {
			if hops[n] == 0 {
				hops[n], queue = hops[at]+1, append(queue, n)
			}
		}
	}
	found := int(hops[goal]) - 1
	for _, n := range queue {
		hops[n] = 0
	}
	r.queue = queue
	return found
}

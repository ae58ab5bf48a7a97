// Package layout places the nodes of a graph for drawing.
package layout

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/shar-mesh/shar/testbed/internal/reach"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Point is a position, in units of about one link.
type Point struct{ X, Y float64 }

const (
	pivots = 60
	rounds = 40
)

// Of returns the graph's own positions if it has them. Otherwise it lays each
// component out so that distances follow hop counts, and packs them in rows.
func Of(g *topology.Graph) []Point {
	at := make([]Point, len(g.Nodes))
	if g.Positioned {
		for i, n := range g.Nodes {
			at[i] = Point{n.X / topology.Range, n.Y / topology.Range}
		}
		return at
	}
	next := reach.Neighbours(g)
	label, count := g.Components()
	parts := make([][]int, count)
	for i, c := range label {
		parts[c] = append(parts[c], i)
	}
	slices.SortStableFunc(parts, func(a, b []int) int { return len(b) - len(a) })

	random := rand.New(rand.NewPCG(1, 1))
	var x, y, rowHeight, rowWidth float64
	for _, part := range parts {
		relax(at, part, next, random)
		low, high := Bounds(at, part)
		if rowWidth = max(rowWidth, high.X-low.X, math.Sqrt(float64(count))); x > 0 && x+high.X-low.X > rowWidth {
			x, y, rowHeight = 0, y+rowHeight, 0
		}
		for _, i := range part {
			at[i] = Point{at[i].X - low.X + x, at[i].Y - low.Y + y}
		}
		x, rowHeight = x+high.X-low.X+0.5, max(rowHeight, high.Y-low.Y+0.5)
	}
	return at
}

// Bounds returns the corners of the box around some of the points.
func Bounds(at []Point, which []int) (low, high Point) {
	low, high = at[which[0]], at[which[0]]
	for _, i := range which {
		low, high = Point{min(low.X, at[i].X), min(low.Y, at[i].Y)}, Point{max(high.X, at[i].X), max(high.Y, at[i].Y)}
	}
	return low, high
}

// relax is stochastic gradient descent on stress, over the links and the
// distances to a sample of nodes.
func relax(at []Point, part []int, next [][]int, random *rand.Rand) {
	type term struct {
		a, b int
		hops float64
	}
	var terms []term
	longest := 1.0
	for _, k := range random.Perm(len(part))[:min(pivots, len(part))] {
		hops := map[int]float64{part[k]: 0}
		for queue := []int{part[k]}; len(queue) > 0; queue = queue[1:] {
			for _, to := range next[queue[0]] {
				if _, seen := hops[to]; !seen {
					hops[to], queue = hops[queue[0]]+1, append(queue, to)
					terms, longest = append(terms, term{to, part[k], hops[to]}), max(longest, hops[to])
				}
			}
		}
	}
	for _, i := range part {
		at[i] = Point{random.Float64(), random.Float64()}
		for _, to := range next[i] {
			// Two neighbours of one node keep apart, so that a hub's leaves fan out.
			terms = append(terms, term{i, to, 1}, term{to, next[i][random.IntN(len(next[i]))], 1.5})
		}
	}
	for round := range rounds {
		rate := longest * longest * math.Pow(0.02/(longest*longest), float64(round)/(rounds-1))
		random.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
		for _, t := range terms {
			a, b := &at[t.a], &at[t.b]
			dx, dy := a.X-b.X, a.Y-b.Y
			if d := math.Hypot(dx, dy); d > 0 {
				pull := min(rate/(t.hops*t.hops), 1) * (d - t.hops) / (2 * d)
				a.X, a.Y, b.X, b.Y = a.X-pull*dx, a.Y-pull*dy, b.X+pull*dx, b.Y+pull*dy
			}
		}
	}
}

package topology

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/shar-mesh/shar"
)

const (
	// spacing puts the next node of a line or grid in range, and a diagonal
	// one out of it.
	spacing   = 0.8 * Range
	geoDegree = 8
)

const generatorNames = "line:N, ring:N, grid:WxH, tree:N, clique:N, geo:N or geo:N,DEGREE"

// generate returns nil and no error if spec names no generator.
func generate(spec string, seed uint64) (*Graph, error) {
	kind, size, ok := strings.Cut(strings.ToLower(spec), ":")
	if !ok {
		return nil, nil
	}
	var build func(n int) *Graph
	degree := 0
	switch kind {
	case "grid":
		width, height, _ := strings.Cut(size, "x")
		w, h := parseCount(width), parseCount(height)
		if w == 0 || h == 0 || w > maxNodes/h {
			return nil, fmt.Errorf("%q is not a grid: write it as grid:7x7, with at most %d nodes", spec, maxNodes)
		}
		return grid(w, h), nil
	case "line":
		build = func(n int) *Graph { return grid(n, 1) }
	case "ring":
		build = ring
	case "tree":
		build = tree
	case "clique":
		build = clique
	case "geo":
		degree = geoDegree
		if count, mean, ok := strings.Cut(size, ","); ok {
			// geo:1,000 is a thousand nodes to some, and must not pass for one.
			if size, degree = count, parseCount(mean); degree == 0 || mean[0] == '0' || degree >= parseCount(count) {
				return nil, fmt.Errorf("%q is not a crowd: write it as geo:200,20, with fewer neighbours than nodes", spec)
			}
		}
		build = func(n int) *Graph { return geo(n, degree, newRand(seed)) }
	default:
		return nil, nil
	}
	n := parseCount(size)
	if n == 0 {
		return nil, fmt.Errorf("%q has no valid size: write it as %s:16, with 1 to %d nodes", spec, kind, maxNodes)
	}
	if kind == "clique" {
		degree = n - 1
	}
	if int64(n)*int64(degree)/2 > maxLinks {
		return nil, fmt.Errorf("%q has more than the limit of %d links: use fewer nodes", spec, maxLinks)
	}
	return build(n), nil
}

// parseCount returns 0 for anything but a number from 1 to maxNodes.
func parseCount(s string) int {
	n, err := strconv.Atoi(s)
	if err != nil || n < 1 || n > maxNodes {
		return 0
	}
	return n
}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0x746f706f)) }

// numbered makes the nodes 1 to n, with no links.
func numbered(n int, place func(i int) (x, y float64)) *Graph {
	g := &Graph{Nodes: make([]Node, n), Positioned: true}
	for i := range g.Nodes {
		x, y := place(i)
		g.Nodes[i] = Node{ID: shar.ID(i + 1), Name: strconv.Itoa(i + 1), X: x, Y: y}
	}
	return g
}

func (g *Graph) join(a, b int) { g.Links = append(g.Links, Link{A: a, B: b}) }

func grid(w, h int) *Graph {
	g := numbered(w*h, func(i int) (x, y float64) { return spacing * float64(i%w), spacing * float64(i/w) })
	for i := range g.Nodes {
		if i%w+1 < w {
			g.join(i, i+1)
		}
		if i+w < w*h {
			g.join(i, i+w)
		}
	}
	return g
}

func circle(n int, radius float64) *Graph {
	return numbered(n, func(i int) (x, y float64) {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(n))
		return radius * (1 + sin), radius * (1 - cos)
	})
}

func ring(n int) *Graph {
	if n < 3 {
		return grid(n, 1)
	}
	g := circle(n, spacing/2/math.Sin(math.Pi/float64(n)))
	for i := range n {
		g.join(i, (i+1)%n)
	}
	return g
}

func clique(n int) *Graph {
	g := circle(n, spacing/2)
	for a := range n {
		for b := a + 1; b < n; b++ {
			g.join(a, b)
		}
	}
	return g
}

// tree is binary: node k is the parent of nodes 2k and 2k+1.
func tree(n int) *Graph {
	width := spacing * float64(int(1)<<(bits.Len(uint(n))-1))
	g := numbered(n, func(i int) (x, y float64) {
		depth := bits.Len(uint(i+1)) - 1
		row := 1 << depth
		return width * (float64(i+1-row) + 0.5) / float64(row), spacing * float64(depth)
	})
	for i := 1; i < n; i++ {
		g.join((i-1)/2, i)
	}
	return g
}

// geo scatters n nodes over a square and links those in range. Nodes are
// sorted into cells one range wide, so each is compared with nine cells only.
func geo(n, degree int, rng *rand.Rand) *Graph {
	side := geoSide(n, degree)
	g := &Graph{Nodes: make([]Node, n), Links: make([]Link, 0, n*(degree+1)/2), Positioned: true}
	taken := make(map[shar.ID]bool, n)
	width := int(side/Range) + 3 // with an empty border
	cells := make([][]int, width*width)
	for i := range g.Nodes {
		id := drawID(rng, taken)
		node := Node{ID: id, Name: id.String(), X: side * rng.Float64(), Y: side * rng.Float64()}
		g.Nodes[i] = node
		cell := (int(node.Y/Range)+1)*width + int(node.X/Range) + 1
		for k := range 9 {
			for _, j := range cells[cell+(k/3-1)*width+k%3-1] {
				if math.Hypot(g.Nodes[j].X-node.X, g.Nodes[j].Y-node.Y) <= Range {
					g.join(j, i)
				}
			}
		}
		cells[cell] = append(cells[cell], i)
	}
	g.keepLargestComponent()
	return g
}

// geoSide sizes the square for an expected degree, counting
// the nodes near an edge, whose disks are cut off. Two points of a unit square
// are within r of each other with probability πr² − 8r³/3 + r⁴/2, for r ≤ 1.
func geoSide(n, degree int) float64 {
	if n <= degree+1 {
		return Range / 2 // too few for that degree: all hear each other
	}
	low, high := 0.0, 1.0
	for range 60 {
		r := (low + high) / 2
		if float64(n-1)*r*r*(math.Pi-8*r/3+r*r/2) < float64(degree) {
			low = r
		} else {
			high = r
		}
	}
	return Range / high
}

// drawID picks a free ID and takes it. At most a quarter of all are taken.
func drawID(rng *rand.Rand, taken map[shar.ID]bool) shar.ID {
	for {
		if id := shar.ID(1 + rng.IntN(maxDrawnID)); !taken[id] {
			taken[id] = true
			return id
		}
	}
}

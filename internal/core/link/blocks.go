package link

// graph is the adjacencies around a station, as far as hellos tell of them. Vertex 0
// is the station itself.
type graph struct {
	index map[mark]int
	edges [][]int
}

func newGraph(self mark) *graph {
	return &graph{index: map[mark]int{self: 0}, edges: make([][]int, 1)}
}

func (g *graph) vertex(m mark) int {
	v, known := g.index[m]
	if !known {
		v, g.edges = len(g.edges), append(g.edges, nil)
		g.index[m] = v
	}
	return v
}

func (g *graph) join(a, b int) {
	g.edges[a], g.edges[b] = append(g.edges[a], b), append(g.edges[b], a)
}

// biconnected marks the vertices that the loss of no single other vertex parts from
// vertex 0: those that share a block with it. It is Hopcroft and Tarjan's search.
func (g *graph) biconnected() []bool {
	order, low, parent := make([]int, len(g.edges)), make([]int, len(g.edges)), make([]int, len(g.edges))
	var visited []int
	var visit func(v int)
	visit = func(v int) {
		visited = append(visited, v)
		order[v], low[v] = len(visited), len(visited)
		for _, w := range g.edges[v] {
			if order[w] == 0 {
				parent[w] = v
				visit(w)
				low[v] = min(low[v], low[w])
			} else {
				low[v] = min(low[v], order[w])
			}
		}
	}
	visit(0)
	shares := make([]bool, len(g.edges))
	for _, v := range visited {
		p := parent[v]
		shares[v] = p == 0 || (shares[p] && low[v] < order[p])
	}
	return shares
}

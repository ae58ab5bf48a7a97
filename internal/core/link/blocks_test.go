package link

import (
	"testing"

	"pgregory.net/rapid"
)

// reachable marks what vertex 0 reaches without passing one other.
func reachable(g *graph, without int) []bool {
	seen := make([]bool, len(g.edges))
	for todo := []int{0}; len(todo) > 0; todo = todo[1:] {
		if v := todo[0]; v != without && !seen[v] {
			seen[v], todo = true, append(todo, g.edges[v]...)
		}
	}
	return seen
}

func TestBlocksAgreeWithTakingEachVertexOut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		marks := rapid.Uint32Range(0, rapid.Uint32Range(1, 12).Draw(t, "vertices"))
		g := newGraph(0)
		// Hellos may list an edge twice, or a station as its own neighbour.
		for range rapid.IntRange(0, 20).Draw(t, "edges") {
			g.join(g.vertex(marks.Draw(t, "a")), g.vertex(marks.Draw(t, "b")))
		}
		for v, got := range g.biconnected() {
			want := reachable(g, -1)[v]
			for other := 1; other < len(g.edges); other++ {
				want = want && (other == v || reachable(g, other)[v])
			}
			if got != want {
				t.Fatalf("vertex %d of %v: got %v", v, g.edges, got)
			}
		}
	})
}

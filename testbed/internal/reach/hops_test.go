package reach

import (
	"testing"

	"pgregory.net/rapid"
)

func TestTheRulerAgreesWithAPlainSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		next := make([][]int, rapid.IntRange(1, 20).Draw(t, "nodes"))
		node := rapid.IntRange(0, len(next)-1)
		for range rapid.IntRange(0, 30).Draw(t, "links") {
			a, b := node.Draw(t, "a"), node.Draw(t, "b")
			next[a] = append(next[a], b)
			next[b] = append(next[b], a)
		}
		r := NewRuler(next)
		for from := range next {
			before := make([]int, len(next))
			BreadthFirst(next, from, before)
			for to := range next {
				want := -1
				if before[to] != 0 {
					want = 0
					for at := to; at != from; at = before[at] - 1 {
						want++
					}
				}
				if got := r.Hops(from, to); got != want {
					t.Fatalf("from %d to %d: got %d hops, want %d", from, to, got, want)
				}
			}
		}
	})
}

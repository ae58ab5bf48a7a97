package fib

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/pathfind"
)

func (b *builder) addUnjoined(n link.InRange) {
	if b.unjoined == nil {
		b.unjoined, b.beside = map[shar.Station]*link.Adjacency{}, map[uint32]*link.Adjacency{}
	}
	b.unjoined[n.Station] = n.Adjacency
	for _, mark := range n.Adjacencies {
		// A link that is there already saves a handshake.
		if other := b.beside[mark]; other == nil || (other.Peek() == nil && n.Adjacency.Peek() != nil) {
			b.beside[mark] = n.Adjacency
		}
	}
}

// shortcuts finds the two stations in range from which the least is left to go: those on
// the paths, and those adjacent to one that is. Either has been offered the rest of the
// path, and that is cheaper than our own route. The packet's guard catches the case where the
// link to one on the path is dearer than it is taken to be.
func (b *builder) shortcuts(cost pathfind.Cost, paths []pathfind.Path) (best [2]plane.Shortcut) {
	if len(b.unjoined) == 0 {
		return best
	}
	// A shortcut must gain more than the adjacency does. Its cost also stands in for that
	// of a link which only a hello tells of.
	hop := b.PF.LinkCost(b.PF.Link(paths[0]))
	consider := func(c *link.Adjacency, left pathfind.Cost) {
		if c == nil || left+hop >= cost {
			return
		}
		switch s := (plane.Shortcut{Adjacency: c, Limit: cost - left}); {
		case s.Limit > best[0].Limit && c == best[0].Adjacency:
			best[0] = s
		case s.Limit > best[0].Limit:
			best = [2]plane.Shortcut{s, best[0]}
		case s.Limit > best[1].Limit && c != best[0].Adjacency:
			best[1] = s
		}
	}
	for _, path := range paths {
		whole := b.PF.Cost(path)
		for p := path; p != 0; {
			last, before := b.PF.Last(p)
			left := whole - b.PF.Cost(p)
			consider(b.unjoined[last.To], left)
			consider(b.beside[link.Mark(last.To)], left+hop)
			p = before
		}
	}
	return best
}

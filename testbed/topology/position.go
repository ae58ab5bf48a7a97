package topology

import "math"

func (n *Node) place(xText, yText string) bool {
	x, okX := parseNumber(xText)
	y, okY := parseNumber(yText)
	if okX && okY {
		n.X, n.Y = x, y
	}
	return okX && okY
}

// settlePositions keeps them if every node has one of the same kind.
func (b *builder) settlePositions() {
	placed := max(b.planar, b.geographic)
	if b.Positioned = placed == len(b.Nodes); b.Positioned && b.geographic > 0 {
		b.project()
	} else if !b.Positioned && placed > 0 {
		b.note("ignored the positions, for lack of them on %s", plural(len(b.Nodes)-placed, "node"))
	}
}

// project turns degrees into metres east and south of the first node, which is
// close enough over the span of a town.
func (g *Graph) project() {
	const metresPerDegree = 111_195
	origin := g.Nodes[0]
	shrink := math.Cos(origin.Y * math.Pi / 180)
	for i, n := range g.Nodes {
		g.Nodes[i].X = (n.X - origin.X) * metresPerDegree * shrink
		g.Nodes[i].Y = (origin.Y - n.Y) * metresPerDegree
	}
}

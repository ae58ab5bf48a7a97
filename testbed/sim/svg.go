package sim

import (
	"bufio"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/layout"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	canvas  = 1000.0
	margin  = 30.0
	caption = 60.0
	// mostColours is how many clusters the eye can tell apart.
	mostColours = 80
	// mostNames is how many names fit on the canvas.
	mostNames = 150
)

// draw writes the mesh as SVG, coloured by cluster, with its heads marked, and
// the path of one packet beside the shortest.
func (r *run) draw() error {
	taken, shortest := r.samplePath()
	at, height := r.fit()
	islands := r.islands()
	level, colours := r.colours(islands)
	dot := min(max(0.2*canvas/math.Sqrt(float64(r.Len())), 1.5), 9)
	if !r.Graph.Positioned {
		dot = min(dot, 4)
	}

	out := bufio.NewWriter(r.SVG)
	put := func(format string, v ...any) { _, _ = fmt.Fprintf(out, format, v...) } // Flush has the error
	put(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %.0f %.0f" font-family="sans-serif" font-size="16">`+"\n", canvas, height+caption)
	put(`<rect width="100%%" height="100%%" fill="white"/>` + "\n")
	for n, island := range islands {
		if len(islands) == 1 {
			break
		}
		put(`<polygon fill="%s" stroke="%[1]s" opacity="0.13" stroke-width="%.0f" stroke-linejoin="round" stroke-linecap="round" points="`, hue(n), min(6*dot, margin))
		for _, p := range layout.Hull(at, island) {
			put("%.1f,%.1f ", p.X, p.Y)
		}
		put(`"><title>island %d of %d, with %d of the stations</title></polygon>`+"\n", n+1, len(islands), len(island))
	}
	put(`<path stroke="#c8c8c8" stroke-width="%.2f" d="`, dot/6)
	for _, l := range r.Links() {
		put("M%.1f %.1fL%.1f %.1f", at[l[0]].X, at[l[0]].Y, at[l[1]].X, at[l[1]].Y)
	}
	put("\"/>\n")
	rankOf := func(i int) int { return r.ID(i).Rank(r.World.Fanout) }
	live := r.Live()
	slices.SortStableFunc(live, func(a, b int) int { return rankOf(a) - rankOf(b) })
	for _, i := range live {
		ring := ""
		if rankOf(i) > 0 {
			ring = fmt.Sprintf(` stroke="black" stroke-width="%.1f"`, max(dot/3, 0.8))
		}
		put(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s"%s><title>%s</title></circle>`+"\n",
			at[i].X, at[i].Y, dot*(1+0.3*float64(min(rankOf(i)*rankOf(i), 9))), colours[i], ring, html.EscapeString(strings.TrimSpace(r.fileName(i)+" "+r.hid(i).String())))
	}
	const takenStyle, shortestStyle = `stroke="#d00020" stroke-width="3.5"`, `stroke="black" stroke-width="2" stroke-dasharray="6 4"`
	line := func(path []int, style string) {
		put(`<polyline fill="none" stroke-linejoin="round" %s points="`, style)
		for _, i := range path {
			put("%.1f,%.1f ", at[i].X, at[i].Y)
		}
		put("\"/>\n")
	}
	line(taken, takenStyle)
	line(shortest, shortestStyle)
	put(`<g font-size="12" text-anchor="middle" stroke="white" stroke-width="3" paint-order="stroke">` + "\n")
	for _, i := range r.named() {
		put(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", at[i].X, at[i].Y-dot-5, anchor(at[i].X), html.EscapeString(fmt.Sprintf("%.32s", r.fileName(i))))
	}
	put("</g>\n")
	split := ""
	if len(islands) > 1 {
		split = fmt.Sprintf(" on %d shaded islands", len(islands))
	}
	put(`<text x="%.0f" y="%.0f">%d stations%s, coloured by level-%d cluster. Heads are ringed, and larger by rank.</text>`+"\n",
		margin, height+12, len(live), split, level)
	if len(taken) > 0 {
		y := height + 38
		put(`<path %s d="M%.0f %.0fh40"/><text x="%.0f" y="%.0f">path taken: %d hops</text>`+"\n", takenStyle, margin, y-5, margin+50, y, len(taken)-1)
		put(`<path %s d="M%.0f %.0fh40"/><text x="%.0f" y="%.0f">shortest: %d hops</text>`+"\n", shortestStyle, margin+260, y-5, margin+310, y, len(shortest)-1)
	}
	put("</svg>\n")
	if err := out.Flush(); err != nil {
		return fmt.Errorf("cannot write the picture: %w", err)
	}
	return nil
}

// samplePath traces the longest of a few random pairs.
func (r *run) samplePath() (taken, shortest []int) {
	for _, p := range r.World.Pairs(8) {
		if path := r.ShortestPath(p[0], p[1]); len(path) > len(shortest) {
			shortest = path
		}
	}
	if len(shortest) == 0 || r.Station(shortest[0]) == nil {
		return nil, nil
	}
	if taken = r.Trace(shortest[0], shortest[len(shortest)-1]); taken == nil {
		return nil, nil
	}
	return taken, shortest
}

// fit returns each station's position on the canvas, and the height used.
func (r *run) fit() ([]layout.Point, float64) {
	at, all := layout.Of(r.Graph), make([]int, r.Len())
	for i := range all {
		if all[i] = i; r.Graph.Positioned {
			at[i].X, at[i].Y = r.Position(i) // it may have walked
		}
	}
	low, high := layout.Bounds(at, all)
	scale := (canvas - 2*margin) / max(high.X-low.X, high.Y-low.Y, 1e-9)
	left := (canvas - (high.X-low.X)*scale) / 2
	for i, p := range at {
		at[i] = layout.Point{X: left + (p.X-low.X)*scale, Y: margin + (p.Y-low.Y)*scale}
	}
	return at, 2*margin + (high.Y-low.Y)*scale
}

func (r *run) hid(i int) shar.HID {
	if s := r.Station(i); s != nil {
		return s.HID()
	}
	return shar.HID{r.ID(i)}
}

// fileName is what the topology calls a station, or "" if that is only its ID.
func (r *run) fileName(i int) string {
	if i >= len(r.Graph.Nodes) || r.Graph.Nodes[i].Name == r.Graph.Nodes[i].ID.String() {
		return ""
	}
	return strings.Map(func(c rune) rune {
		if c == 0xfffe || c == 0xffff { // XML has no way to write these
			return -1
		}
		return c
	}, r.Graph.Nodes[i].Name)
}

// named lists the stations whose names are drawn: all, or if they are too many, the
// heads of the highest ranks. The others show theirs when pointed at.
func (r *run) named() []int {
	named := slices.DeleteFunc(r.Live(), func(i int) bool { return r.fileName(i) == "" })
	for rank := 1; len(named) > mostNames; rank++ {
		named = slices.DeleteFunc(named, func(i int) bool { return r.ID(i).Rank(r.World.Fanout) < rank })
	}
	return named
}

// anchor keeps a name near an edge on the canvas.
func anchor(x float64) string {
	switch {
	case x < 4*margin:
		return "start"
	case x > canvas-4*margin:
		return "end"
	}
	return "middle"
}

// islands groups the live stations that can reach each other now.
func (r *run) islands() (islands [][]int) {
	now := topology.Graph{Nodes: make([]topology.Node, r.Len())}
	for _, l := range r.Links() {
		now.Links = append(now.Links, topology.Link{A: l[0], B: l[1]})
	}
	label, count := now.Components()
	islands = make([][]int, count)
	for _, i := range r.Live() {
		islands[label[i]] = append(islands[label[i]], i)
	}
	return slices.DeleteFunc(islands, func(island []int) bool { return island == nil })
}

// colours colours the clusters of the lowest level that has few enough. Two islands
// may have a cluster of one name, or none, and still differ.
func (r *run) colours(islands [][]int) (level int, colours map[int]string) {
	for ; ; level++ {
		colours = map[int]string{}
		clusters := 0
		for _, island := range islands {
			colour := map[shar.ID]string{}
			for _, i := range island {
				head := r.hid(i).Cluster(level).Head
				if colour[head] == "" {
					colour[head] = hue(clusters)
					clusters++
				}
				colours[i] = colour[head]
			}
		}
		if clusters < mostColours+len(islands) {
			return level, colours
		}
	}
}

// hue steps by the golden angle, which keeps neighbouring numbers far apart.
func hue(n int) string {
	return fmt.Sprintf("hsl(%.0f,70%%,%d%%)", math.Mod(210+137.508*float64(n), 360), 42+12*(n%3))
}

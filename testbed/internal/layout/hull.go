package layout

import (
	"cmp"
	"slices"
)

// Hull returns the corners of the convex outline around some of the points.
func Hull(at []Point, which []int) (hull []Point) {
	points := make([]Point, len(which))
	for k, i := range which {
		points[k] = at[i]
	}
	slices.SortFunc(points, func(a, b Point) int { return cmp.Or(cmp.Compare(a.X, b.X), cmp.Compare(a.Y, b.Y)) })
	for range 2 { // the lower side, and back along the upper
		var side []Point
		for _, p := range points {
			for n := len(side); n >= 2; n-- {
				if a, b := side[n-2], side[n-1]; (b.X-a.X)*(p.Y-a.Y) > (b.Y-a.Y)*(p.X-a.X) {
					break
				}
				side = side[:n-1]
			}
			side = append(side, p)
		}
		hull = append(hull, side...)
		slices.Reverse(points)
	}
	return hull
}

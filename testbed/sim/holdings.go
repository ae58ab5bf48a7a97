package sim

import (
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// holdingsSample bounds the stations whose holdings are averaged.
const holdingsSample = 500

// Holdings is all that a station holds at rest.
type Holdings struct {
	// Stations is how many the means are of. If that is not all, the maxima are of those and
	// of the stations with the most routes, fragments, records and links.
	Stations int    `json:"stations"`
	Bytes    Spread `json:"bytes"`
	Parts    []Part `json:"parts"`
}

// Part is what one part of a station holds: "pf", "cf", "cd", "df", "ls", "links",
// "sessions" or "other".
type Part struct {
	Part    string            `json:"part"`
	Entries map[string]Spread `json:"entries"`
	Bytes   Spread            `json:"bytes"`
}

// Spread is a figure's mean and maximum over stations.
type Spread struct {
	Mean float64 `json:"mean"`
	Max  int     `json:"max"`
}

// with adds a value, times a weight of 1 or 0, to what is a sum until over has divided it.
func (s Spread) with(value, weight int) Spread {
	return Spread{s.Mean + float64(weight*value), max(s.Max, value)}
}

func (s Spread) over(n int) Spread { return Spread{s.Mean / float64(n), s.Max} }

// measureHoldings takes the sizes of the live places. It returns nil unless they run SHAR.
func measureHoldings(w *world.World, live []int, sizes []world.Sizes) *Holdings {
	if w.Station(live[0]) == nil {
		return nil
	}
	h := &Holdings{Stations: min(len(live), holdingsSample)}
	for i := range h.Stations {
		h.add(w, live[i*len(live)/h.Stations], 1)
	}
	h.Bytes = h.Bytes.over(h.Stations)
	for i, p := range h.Parts {
		h.Parts[i].Bytes = p.Bytes.over(h.Stations)
		for name, sum := range p.Entries {
			p.Entries[name] = sum.over(h.Stations)
		}
	}
	if h.Stations == len(live) {
		return h
	}
	for _, size := range []func(int) int{
		func(i int) int { return sizes[i].Routes },
		func(i int) int { return sizes[i].Fragments },
		func(i int) int { return sizes[i].Records },
		func(i int) int { return len(w.Engine.Port(live[i]).Edges()) },
	} {
		largest := 0
		for i := range live {
			if size(i) > size(largest) {
				largest = i
			}
		}
		h.add(w, live[largest], 0)
	}
	return h
}

func (h *Holdings) add(w *world.World, place, weight int) {
	total := 0
	for i, held := range w.Station(place).Holdings() {
		if i == len(h.Parts) {
			h.Parts = append(h.Parts, Part{Part: held.Part, Entries: map[string]Spread{}})
		}
		p := &h.Parts[i]
		p.Bytes, total = p.Bytes.with(held.Bytes, weight), total+held.Bytes
		for name, n := range held.Entries {
			p.Entries[name] = p.Entries[name].with(n, weight)
		}
	}
	h.Bytes = h.Bytes.with(total, weight)
}

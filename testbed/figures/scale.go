package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/shar-mesh/shar/testbed/sim"
)

// sweep runs several seeds at each value, plots their medians, and tabulates their ranges too.
func sweep(name, xLabel string, xs []int, run func(x int) runs) [][]string {
	routes, stretch := &panel{title: "Held by a station"}, &panel{title: "Mean stretch"}
	traffic := &panel{title: "Control traffic of a station", log: true}
	rows := [][]string{cells("%s|Seeds|%s|Quiet after, s", xLabel, runHeads)}
	for _, x := range xs {
		all := run(x)
		rows = append(rows, slices.Concat(cells("%d|%d", x, len(all)), all.cells(),
			[]string{all.of(func(r *sim.Report) float64 { return r.ConvergedS }).format("%.1f")}))
		routes.add("routes", float64(x), all.of(meanRoutes).median())
		routes.add("fragments", float64(x), all.of(func(r *sim.Report) float64 { return r.FragmentsMean }).median())
		stretch.add("", float64(x), all.of(meanStretch).median())
		perStation := func(of func(sim.Work) uint64) float64 {
			return all.of(func(r *sim.Report) float64 { return float64(of(r.ColdStart)) / 1000 / float64(r.Nodes) }).median()
		}
		traffic.add("cold start, routing (kB)", float64(x), perStation(func(w sim.Work) uint64 { return w.Routing.Bytes }))
		traffic.add("cold start, location (kB)", float64(x), perStation(func(w sim.Work) uint64 { return w.Location.Bytes }))
		traffic.add("idle (B/s)", float64(x), all.of(idleBytes).median())
	}
	save(name, xLabel, xs, routes, stretch, traffic)
	return rows
}

func geo(n int) string { return fmt.Sprint("geo:", n) }

// onSharedAir runs fewer seeds where each takes minutes.
func onSharedAir(stations, fanout, seeds int) runs {
	if stations > 1000 {
		seeds = min(seeds, 10000/stations)
	}
	return runSeeds(seeds, sim.Options{Topology: geo(stations), Fanout: fanout, Radio: true, OneStart: true, Pairs: 500})
}

func bySize() [][]string {
	return sweep("scale-size", "Stations", []int{100, 300, 1000, 3000, 10000}, func(n int) runs { return onSharedAir(n, 16, 10) })
}

func byFanout() [][]string {
	return sweep("scale-fanout", "Fanout", []int{4, 8, 16, 32, 64}, func(n int) runs { return onSharedAir(1000, n, 3) })
}

// holdings has a column for each size, from its first seed.
func holdings() [][]string {
	rows := [][]string{{"Part"}}
	for _, n := range []int{100, 1000, 10000} {
		h := onSharedAir(n, 16, 1)[0].Holdings
		rows[0] = append(rows[0], fmt.Sprint(n, " stations"))
		for i, p := range append(h.Parts, sim.Part{Part: "all", Bytes: h.Bytes}) {
			if i+1 == len(rows) {
				rows = append(rows, []string{p.Part})
			}
			cell := fmt.Sprintf("%.0f kB (%d)", p.Bytes.Mean/1000, p.Bytes.Max/1000)
			for _, name := range slices.Sorted(maps.Keys(p.Entries)) {
				cell += fmt.Sprintf(", %.0f %s", p.Entries[name].Mean, name)
			}
			rows[i+1] = append(rows[i+1], cell)
		}
	}
	return rows
}

func onMaps() [][]string {
	if *mapDir == "" {
		return nil
	}
	rows := [][]string{cells("Map|Stations|Loss|Seeds|%s", runHeads)}
	for _, name := range []string{"Leipzig", "Altdorf", "Berlin", "Aachen"} {
		for _, loss := range []struct {
			name  string
			seeds int
		}{{"none", 10}, {"real", 3}} {
			all := runSeeds(loss.seeds, sim.Options{Topology: mapFile(name), Lossless: loss.name == "none", OneStart: true})
			rows = append(rows, append(cells("%s|%d|%s|%d", name, all[0].Nodes, loss.name, len(all)), all.cells()...))
		}
	}
	return rows
}

func byEvent() [][]string {
	rows := [][]string{cells("Stations|Event|Times|Routing: messages|kB|touched|quiet, s|Location: messages|kB|touched|quiet, s|Flows lost")}
	for _, n := range []int{100, 1000} {
		r := simulate(sim.Options{Topology: geo(n), Radio: true, Pairs: 1, Changes: true})
		for _, c := range append([]sim.Change{{Event: "cold start", Samples: 1, Work: r.ColdStart}}, r.Changes...) {
			row := cells("%d|%s|%d", n, c.Event, c.Samples)
			for _, e := range [][2]sim.Effort{{c.Routing, c.Worst.Routing}, {c.Location, c.Worst.Location}} {
				figures := effortCells(e[0])
				for i, worst := range effortCells(e[1]) {
					if c.Samples > 1 {
						figures[i] += " (" + worst + ")"
					}
				}
				row = append(row, figures...)
			}
			if row = append(row, ""); c.Flows > 0 {
				row[len(row)-1] = fmt.Sprintf("%.2f s", c.LostS)
			}
			rows = append(rows, row)
		}
	}
	return rows
}

func effortCells(e sim.Effort) []string {
	return cells("%d|%.0f|%d|%.1f", e.Messages, float64(e.Bytes)/1000, e.Touched, e.QuietS)
}

package main

import (
	"fmt"
	"slices"

	"github.com/shar-mesh/shar/testbed/sim"
)

// sweep runs three seeds at each value, and plots and tabulates their medians.
func sweep(name, xLabel string, xs []int, options func(x int) sim.Options) [][]string {
	routes, stretch := &panel{title: "Held by a station"}, &panel{title: "Mean stretch"}
	traffic := &panel{title: "Control traffic of a station", log: true}
	rows := [][]string{cells("%s|Delivery, worst|Stretch, mean (each seed)|p99|Routes, mean|max|Fragments|Records, max|Converged|Idle B/s", xLabel)}
	for _, x := range xs {
		var reports []*sim.Report
		for seed := range uint64(3) {
			opts := options(x)
			opts.Seed = seed + 1
			reports = append(reports, simulate(opts))
		}
		sorted := func(of func(*sim.Report) float64) []float64 {
			return slices.Sorted(slices.Values([]float64{of(reports[0]), of(reports[1]), of(reports[2])}))
		}
		median := func(of func(*sim.Report) float64) float64 { return sorted(of)[1] }
		mean := median(func(r *sim.Report) float64 { return r.StretchMean })
		held := median(func(r *sim.Report) float64 { return r.RoutesMean })
		fragments := median(func(r *sim.Report) float64 { return r.FragmentsMean })
		idle := median(func(r *sim.Report) float64 { return r.IdleBytesPerNodeS })
		rows = append(rows, cells("%d|%.4g|%.3f (%.3f, %.3f, %.3f)|%.2f|%.0f|%.0f|%.0f|%.0f|%.1f s|%.1f", x,
			sorted(func(r *sim.Report) float64 { return r.Delivery })[0],
			mean, reports[0].StretchMean, reports[1].StretchMean, reports[2].StretchMean,
			median(func(r *sim.Report) float64 { return r.StretchP99 }), held,
			median(func(r *sim.Report) float64 { return float64(r.RoutesMax) }), fragments,
			median(func(r *sim.Report) float64 { return float64(r.RecordsMax) }),
			median(func(r *sim.Report) float64 { return r.ConvergedS }), idle))
		routes.add("routes", float64(x), held)
		routes.add("fragments", float64(x), fragments)
		stretch.add("", float64(x), mean)
		perStation := func(of func(sim.Work) uint64) float64 {
			return median(func(r *sim.Report) float64 { return float64(of(r.ColdStart)) / 1000 / float64(r.Nodes) })
		}
		traffic.add("cold start, routing (kB)", float64(x), perStation(func(w sim.Work) uint64 { return w.Routing.Bytes }))
		traffic.add("cold start, location (kB)", float64(x), perStation(func(w sim.Work) uint64 { return w.Location.Bytes }))
		traffic.add("idle (B/s)", float64(x), idle)
	}
	save(name, xLabel, xs, routes, stretch, traffic)
	return rows
}

func geo(n int) string { return fmt.Sprint("geo:", n) }

func bySize() [][]string {
	return sweep("scale-size", "Stations", []int{100, 300, 1000, 3000, 10000}, func(n int) sim.Options {
		return sim.Options{Topology: geo(n)}
	})
}

func byFanout() [][]string {
	return sweep("scale-fanout", "Fanout", []int{4, 8, 16, 32, 64}, func(n int) sim.Options {
		return sim.Options{Topology: geo(1000), Fanout: n}
	})
}

func onMaps() [][]string {
	if *mapDir == "" {
		return nil
	}
	rows := [][]string{cells("Map|Stations|Loss|Delivery|Stretch, mean (p99)|Routes, mean (max)|Records, max|Idle B/s")}
	for _, name := range []string{"Leipzig", "Altdorf", "Berlin", "Aachen"} {
		for _, loss := range []string{"none", "real"} {
			r := simulate(sim.Options{Topology: mapFile(name), Lossless: loss == "none"})
			rows = append(rows, cells("%s|%d|%s|%.3g|%.3f (%.2f)|%.0f (%d)|%d|%.1f", name, r.Nodes, loss, r.Delivery,
				r.StretchMean, r.StretchP99, r.RoutesMean, r.RoutesMax, r.RecordsMax, r.IdleBytesPerNodeS))
		}
	}
	return rows
}

func byEvent() [][]string {
	rows := [][]string{cells("Stations|Event|Routing: messages|kB|touched|quiet|Location: messages|kB|touched|quiet|Flows lost")}
	for _, n := range []int{100, 1000, 10000} {
		r := simulate(sim.Options{Topology: geo(n), Pairs: 1, Changes: true})
		for _, c := range append([]sim.Change{{Event: "cold start", Work: r.ColdStart}}, r.Changes...) {
			row := cells("%d|%s", n, c.Event)
			for _, e := range [][2]sim.Effort{{c.Routing, r.ColdStart.Routing}, {c.Location, r.ColdStart.Location}} {
				share := fmt.Sprintf(" (%.2f×)", float64(e[0].Messages)/float64(e[1].Messages))
				if share == " (0.00×)" || e[0] == e[1] {
					share = ""
				}
				row = append(row, cells("%d%s|%.0f|%d|%.2f s", e[0].Messages, share, float64(e[0].Bytes)/1000, e[0].Touched, e[0].QuietS)...)
			}
			if row = append(row, ""); c.Flows > 0 {
				row[len(row)-1] = fmt.Sprintf("%.2f s", c.LostS)
			}
			rows = append(rows, row)
		}
	}
	return rows
}

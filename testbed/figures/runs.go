package main

import (
	"fmt"
	"slices"

	"github.com/shar-mesh/shar/testbed/sim"
)

// runs are the reports of one setting, for the seeds from 1 on.
type runs []*sim.Report

func runSeeds(seeds int, opts sim.Options) (all runs) {
	for seed := range seeds {
		opts.Seed = uint64(seed + 1)
		all = append(all, simulate(opts))
	}
	return all
}

// spread is one figure of several runs, in order.
type spread []float64

func (all runs) of(figure func(*sim.Report) float64) (s spread) {
	for _, r := range all {
		s = append(s, figure(r))
	}
	slices.Sort(s)
	return s
}

func (s spread) median() float64 { return (s[(len(s)-1)/2] + s[len(s)/2]) / 2 }

// format gives the median, and the range if that shows.
func (s spread) format(verb string) string {
	least, most := fmt.Sprintf(verb, s[0]), fmt.Sprintf(verb, s[len(s)-1])
	if least == most {
		return least
	}
	return fmt.Sprintf(verb+" (%s–%s)", s.median(), least, most)
}

func meanRoutes(r *sim.Report) float64  { return r.RoutesMean }
func meanStretch(r *sim.Report) float64 { return r.StretchMean }
func idleBytes(r *sim.Report) float64   { return r.IdleBytesPerNodeS }

const runHeads = "Delivery|Stretch, mean|Routes, mean|Routes, max|Records, max|kB held, mean|Idle B/s"

func (all runs) cells() []string {
	return []string{
		all.of(func(r *sim.Report) float64 { return r.Delivery }).format("%.4g"),
		all.of(meanStretch).format("%.2f"),
		all.of(meanRoutes).format("%.0f"),
		all.of(func(r *sim.Report) float64 { return float64(r.RoutesMax) }).format("%.0f"),
		all.of(func(r *sim.Report) float64 { return float64(r.RecordsMax) }).format("%.0f"),
		all.of(func(r *sim.Report) float64 { return r.Holdings.Bytes.Mean / 1000 }).format("%.0f"),
		all.of(idleBytes).format("%.1f"),
	}
}

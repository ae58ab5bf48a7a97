package main

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/plot"

	"github.com/shar-mesh/shar/testbed/sim"
)

var (
	airSeeds = flag.Int("seeds", 3, "for air: how many seeds each point has")
	points   = flag.Int("points", 0, "for air: run only this many of each sweep's lightest points")
)

// airSweeps each list their points from the lightest load to the heaviest.
var airSweeps = []struct {
	title, xLabel string
	xs            []int
	options       func(x int) sim.Options
}{
	{"A room", "Stations", []int{5, 10, 20, 30, 60, 120, 200}, func(n int) sim.Options {
		return sim.Options{Topology: fmt.Sprint("clique:", n)}
	}},
	{"A crowd of 200", "Neighbours", []int{8, 12, 20, 40, 80}, func(n int) sim.Options {
		return sim.Options{Topology: fmt.Sprint("geo:200,", n)}
	}},
	{"50 stations, by rate", "kbit/s", []int{24000, 6000, 2000, 1000, 500, 250}, func(kbps int) sim.Options {
		return sim.Options{Topology: geo(50), Mbps: float64(kbps) / 1000}
	}},
	{"50 stations, by delay", "ms a hop, one way", []int{1, 3, 10, 30, 100, 300}, func(ms int) sim.Options {
		return sim.Options{Topology: geo(50), Delay: time.Duration(ms) * time.Millisecond}
	}},
}

// onAir plots the median times to ready and to quiet on shared air, for the radio that
// helps most and the one that helps least, and prints their ranges.
func onAir() [][]string {
	var plots []*plot.Plot
	for i, sweep := range airSweeps {
		p, xs := &panel{title: sweep.title + ": seconds", log: true, bare: i > 0}, slices.Clone(sweep.xs)
		if *points > 0 {
			xs = xs[:min(*points, len(xs))]
		}
		for _, x := range xs {
			for _, radio := range [][2]string{{"wifi", "fq"}, {"cable", "fifo"}} {
				opts, name := sweep.options(x), strings.Join(radio[:], ", ")
				opts.Radio, opts.LooksLike, opts.Queue, opts.Quick, opts.Pairs = true, radio[0], radio[1], true, 1
				ready, quiet := startTimes(opts)
				fmt.Printf("%s, %d %s (%s): ready %v, quiet %v\n", sweep.title, x, strings.ToLower(sweep.xLabel), name, ready, quiet)
				p.add("ready: "+name, float64(x), ready.median())
				p.add("quiet: "+name, float64(x), quiet.median())
			}
		}
		slices.Sort(xs)
		out := p.plot(sweep.xLabel, xs)
		out.Y.Min, out.Y.Max = 0.1, 500 // one scale for all, with room for the time allowed
		plots = append(plots, out)
	}
	saveGrid("air", 2, plots)
	return nil
}

// times are seconds, one for each seed. One that never came is the time allowed.
type times struct {
	spread
	never int
}

func (t *times) add(seconds float64, came bool) {
	t.spread = append(t.spread, seconds)
	if slices.Sort(t.spread); !came {
		t.never++
	}
}

func (t times) String() string {
	text := fmt.Sprintf("%.1f s (%.1f to %.1f)", t.median(), t.spread[0], t.spread[len(t.spread)-1])
	if t.never > 0 {
		text += fmt.Sprintf(", NEVER in %d", t.never)
	}
	return text
}

func startTimes(opts sim.Options) (ready, quiet times) {
	for seed := range max(*airSeeds, 1) {
		opts.Seed = uint64(seed + 1)
		name := fmt.Sprintf("%s seed %d rate %v delay %v %s %s", opts.Topology, opts.Seed, opts.Mbps, opts.Delay, opts.LooksLike, opts.Queue)
		r := cached(name, func() *sim.Report {
			report, err := sim.Run(context.Background(), opts)
			check(err)
			return report
		})
		ready.add(r.ReadyS, r.Ready)
		// A mesh that fell quiet without being ready must not look quick.
		if !r.Ready {
			r.ConvergedS = max(r.ConvergedS, r.ReadyS)
		}
		quiet.add(r.ConvergedS, r.Converged)
	}
	return ready, quiet
}

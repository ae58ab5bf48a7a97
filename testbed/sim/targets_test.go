package sim

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/world"
)

var targetSeeds = flag.Int("targets.seeds", 0, "run TestTargets, with this many seeds")

// figure is one measure of a run, and the most that it may be. Never is +Inf.
type figure struct {
	name      string
	got, most float64
}

// probe measures a mesh whose cold start is over.
type probe func(*run) []figure

var targets = []struct {
	name   string
	opts   Options
	probes []probe
}{
	{"room-60", Options{Topology: "clique:60"}, []probe{readyIn(5), quietIn(15), delivers}},
	{"room-200", Options{Topology: "clique:200"}, []probe{readyIn(30), quietIn(60), delivers}},
	{"crowd-200", Options{Topology: "geo:200,20"}, []probe{readyIn(10), delivers}},
	{"crowd-300", Options{Topology: "geo:300,40"}, []probe{readyIn(20), delivers}},
	{"geo-3200", Options{Topology: "geo:3200"}, []probe{readyIn(15), quietIn(30)}},
	{"slow-room-30", Options{Topology: "clique:30", Mbps: 6}, []probe{readyIn(9), restsBelow(1)}},
	{"one-joins", Options{Topology: "clique:61"}, []probe{oneJoins}},
	{"head-stops", Options{Topology: "clique:60"}, []probe{headLeaves((*world.World).Stop)}},
	{"head-dies", Options{Topology: "clique:60"}, []probe{headLeaves((*world.World).Kill)}},
	{"slow-line", Options{Topology: "line:4", Mbps: 0.05}, []probe{readyIn(30), restsBelow(5)}},
	{"slow-300", Options{Topology: "geo:300", Mbps: 2}, []probe{quietIn(60)}},
	{"long-line", Options{Topology: "line:12", Delay: 150 * time.Millisecond}, []probe{longFlow}},
	{"stalls", Options{Topology: "grid:4x4"}, []probe{relaysStall}},
	{"top-naps", Options{Topology: "geo:1000"}, []probe{topNaps}},
	{"top-dies", Options{Topology: "geo:1000"}, []probe{topDies}},
	{"two-cores", Options{Topology: "geo:1000", CPU: 50 * time.Microsecond, Cores: 2}, []probe{readyIn(120), quietIn(300)}},
	{"clones", Options{Topology: "grid:7x7", Names: "same"}, []probe{clonesRest}},
}

// TestTargets holds SHAR to its targets on shared air, with each kind of radio, and
// prints a table. It is a benchmark, which docs/simulator.md describes.
func TestTargets(t *testing.T) {
	if *targetSeeds == 0 {
		t.Skip("it is long: give -targets.seeds")
	}
	var mu sync.Mutex
	rows := map[string]string{}
	t.Cleanup(func() {
		fmt.Println("| Case | Radio | Median (range) and limit |\n|---|---|---|")
		for _, name := range slices.Sorted(maps.Keys(rows)) {
			fmt.Println(rows[name])
		}
	})
	for i, target := range targets {
		for _, driver := range []string{"wifi", "nostats", "cable"} {
			for _, queue := range []string{"fq", "fifo"} {
				opts, radio := target.opts, driver+"-"+queue
				opts.Radio, opts.Queue, opts.NoDriverStats = true, queue, driver == "nostats"
				if driver == "cable" {
					opts.LooksLike = driver
				}
				t.Run(target.name+"/"+radio, func(t *testing.T) {
					t.Parallel()
					text := overSeeds(t, opts, target.probes)
					t.Log(text)
					mu.Lock()
					defer mu.Unlock()
					rows[fmt.Sprintf("%02d %s", i, radio)] = fmt.Sprintf("| %s | %s | %s |", target.name, radio, text)
				})
			}
		}
	}
}

func overSeeds(t *testing.T, opts Options, probes []probe) string {
	t.Helper()
	var runs [][]figure
	for seed := range *targetSeeds {
		opts.Seed = uint64(seed + 1)
		var figures []figure
		r := start(t, opts)
		for _, p := range probes {
			figures = append(figures, p(r)...)
		}
		for _, f := range figures {
			if f.got > f.most {
				t.Errorf("seed %d: %s is %.4g, and may be %.4g", opts.Seed, f.name, f.got, f.most)
			}
		}
		runs = append(runs, figures)
	}
	var cells []string
	for k, f := range runs[0] {
		slices.SortFunc(runs, func(a, b []figure) int { return cmp.Compare(a[k].got, b[k].got) })
		worst, sign := runs[len(runs)-1][k].got, "≤"
		if worst > f.most {
			sign = "MISSES"
		}
		cells = append(cells, fmt.Sprintf("%s %.3g (%.3g to %.3g) %s %.4g", f.name, runs[len(runs)/2][k].got, runs[0][k].got, worst, sign, f.most))
	}
	return strings.ReplaceAll(strings.Join(cells, "; "), "+Inf", "never")
}

func orNever(seconds float64, happened bool) float64 {
	if !happened {
		return math.Inf(1)
	}
	return seconds
}

func readyIn(seconds float64) probe {
	return func(r *run) []figure { return []figure{{"ready s", orNever(r.report.ReadyS, r.report.Ready), seconds}} }
}

func quietIn(seconds float64) probe {
	return func(r *run) []figure {
		return []figure{{"quiet s", orNever(r.report.ConvergedS, r.report.Converged), seconds}}
	}
}

func delivers(r *run) []figure {
	s := r.Sample(r.World.Pairs(quickPairs))
	return []figure{{"undelivered", float64(len(s.Missed)), 0}, {"stretch", s.MeanStretch(), 1.2}}
}

func rest(r *run) {
	r.Run(restFor)
	r.Mark()
	r.Run(idleFor)
}

func restsBelow(percent float64) probe {
	return func(r *run) []figure {
		rest(r)
		return []figure{{"air at rest %", 100 * r.ControlAirtime().Worst, percent}}
	}
}

// besideFlows lets something happen to a place, and returns what flows between others lost.
func besideFlows(r *run, place int, happen func()) figure {
	var flows []*world.Flow
	for _, p := range r.World.Pairs(10) {
		if p[0] != place && p[1] != place {
			flows = append(flows, r.Send(p[0], r.ID(p[1]), watchedEvery))
		}
	}
	r.Run(5 * time.Second)
	since := r.Engine.Now()
	happen()
	r.Run(30 * time.Second)
	r.StopFlows()
	return figure{"flows lost s", world.Sum(flows, since).Lost.Seconds(), 0.5}
}

// firstOf returns how long after a flow's start one of its packets first met some fate.
func firstOf(f *world.Flow, at func(world.Packet) time.Duration) float64 {
	first := math.Inf(1)
	for _, p := range f.Packets {
		if at(p) != 0 {
			first = min(first, (at(p) - f.Packets[0].SentAt).Seconds())
		}
	}
	return first
}

func oneJoins(r *run) []figure {
	newcomer, _ := r.Pick(-1)
	r.Stop(newcomer)
	r.Settle()
	var pings *world.Flow
	lost := besideFlows(r, newcomer, func() {
		other, _ := r.Pick(-1)
		r.Start(newcomer, r.ID(newcomer))
		pings = r.Send(other, r.ID(newcomer), 200*time.Millisecond)
	})
	return []figure{lost, {"newcomer s", firstOf(pings, func(p world.Packet) time.Duration { return p.ArrivedAt }), 2}}
}

func headLeaves(leave func(*world.World, int)) probe {
	return func(r *run) []figure {
		head, _ := r.Pick(r.TopRank())
		return []figure{besideFlows(r, head, func() { leave(r.World, head) })}
	}
}

func undelivered(o world.Outcome) figure {
	return figure{"undelivered", float64(o.Sent - o.Delivered), 0}
}

// longFlow outlasts a session's keys.
func longFlow(r *run) []figure {
	flow := r.Send(0, r.ID(r.Len()-1), 200*time.Millisecond)
	r.Run(30 * time.Second)
	since, absent := r.Engine.Now(), r.Send(0, 4242, 0)
	r.Run(10 * time.Minute)
	r.StopFlows()
	return []figure{
		undelivered(world.Sum([]*world.Flow{flow}, since)),
		{"absent ID s", firstOf(absent, func(p world.Packet) time.Duration { return p.BouncedAt }), 3},
	}
}

func relaysStall(r *run) []figure {
	last, beyond := r.Len()-1, 0
	flow := r.Send(0, r.ID(last), 20*time.Millisecond)
	r.Run(10 * time.Second)
	since := r.Engine.Now()
	for _, ms := range []int{200, 400, 700, 1000} {
		relay := 1
		if path := r.Trace(0, last); len(path) > 2 {
			relay = path[1+r.Rand.IntN(len(path)-2)]
		}
		r.Mark()
		r.Engine.Port(relay).Stall(time.Duration(ms) * time.Millisecond)
		r.Run(15 * time.Second)
		beyond = max(beyond, r.TouchedBeyond(relay))
	}
	r.StopFlows()
	o := world.Sum([]*world.Flow{flow}, since)
	return []figure{undelivered(o), {"doubled", float64(o.Doubled), 0}, {"touched beyond", float64(beyond), 0}}
}

// topDies starts a new flow each second, until the death has surely been noticed.
func topDies(r *run) []figure {
	top, _ := r.Pick(r.TopRank())
	r.Mark()
	r.Kill(top)
	var flows []*world.Flow
	for _, p := range r.World.Pairs(25) {
		flows = append(flows, r.Send(p[0], r.ID(p[1]), 0))
		r.Run(time.Second)
	}
	r.Settle()
	sum := world.Sum(flows, 0)
	return []figure{{"location messages", float64(r.Cost().Location.Messages), 15_000}, {"first packets lost of 25", float64(sum.Sent - sum.Delivered), 0}}
}

func topNaps(r *run) []figure {
	from, _ := r.Pick(0)
	top, _ := r.Pick(r.TopRank())
	r.Send(from, r.ID(top), 100*time.Millisecond)
	r.Run(2 * time.Second)
	r.Mark()
	r.Freeze(top)
	r.Run(1500 * time.Millisecond)
	r.Thaw(top, true)
	r.Run(10 * time.Second)
	return []figure{{"location messages", float64(r.Cost().Location.Messages), 999}}
}

func clonesRest(r *run) []figure {
	rest(r)
	traffic, unwarned := float64(r.Cost().Bytes)/float64(r.Len())/idleFor.Seconds(), 0.0
	for i := range r.Len() {
		if r.NameWarning(i) == "" {
			unwarned++
		}
	}
	return []figure{{"B/s at rest", traffic, 15}, {"unwarned", unwarned, 0}}
}

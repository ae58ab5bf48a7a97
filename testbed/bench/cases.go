package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

// This file lists the cases of how traffic is carried, and runs them.

// trafficCase is measured on a fresh mesh in each run. Its first row has its name.
type trafficCase struct {
	name    string
	graph   *topology.Graph
	options lab.Options
	peers   []string
	// light cases leave the processor idle, so their runs go side by side.
	light   bool
	measure func(trial, context.Context) error
}

const (
	allCases = "all"
	// slowMbps is the rate to a relay's slow neighbour, and weakMbps that of the
	// lesser of two unequal radios.
	slowMbps, weakMbps, usualMbps = 1, 6, 24
	// meshesAtOnce are built side by side, since peers take long to converge.
	meshesAtOnce = 9
)

func trafficCases() []trafficCase {
	routers := []string{"babeld", "yggdrasil"}
	fq, fifo := lab.Options{Radio: true}, lab.Options{Radio: true, Queue: "fifo"}
	bond := func(secondMbps float64) lab.Options {
		return lab.Options{Radio: true, SecondRadioMbps: secondMbps, Args: []string{"--bond"}}
	}
	fork := star(4)
	fork.Links[2].MbpsAB, fork.Links[2].MbpsBA = slowMbps, slowMbps
	return []trafficCase{
		{"ping-fq", line(4), fq, routers, false, trial.pingBesideTCP},
		{"ping-fifo", line(4), fifo, routers, false, trial.pingBesideTCP},
		{"slow-fq", fork, fq, routers, false, trial.slowNeighbour},
		{"slow-fifo", fork, fifo, routers, false, trial.slowNeighbour},
		{"lossy", line(5), fq, routers, false, trial.lossyHops},
		{"air-1", line(4), fq, routers, true, pingAirtime(1)},
		{"air-10", line(4), fq, routers, true, pingAirtime(10)},
		{"fair", star(6), fq, routers, false, trial.fourFlows},
		{"bond-one", line(2), fq, routers, false, trial.goodput},
		{"bond-equal", line(2), bond(usualMbps), nil, false, trial.goodput},
		{"bond-unequal", line(2), bond(weakMbps), nil, false, trial.goodput},
		{"bond-cut", line(2), bond(usualMbps), nil, false, trial.loseRadio},
		{"small", line(2), lab.Options{}, []string{"wireguard-go"}, false, trial.smallPackets},
	}
}

// names are those by which a case can be chosen.
func (c trafficCase) names() []string {
	family, _, _ := strings.Cut(c.name, "-")
	return []string{allCases, family, c.name}
}

func caseNames() (names []string) {
	for _, c := range trafficCases() {
		for _, name := range c.names() {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

func line(nodes int) *topology.Graph {
	g := &topology.Graph{Nodes: []topology.Node{{ID: 1}}}
	for i := 1; i < nodes; i++ {
		g.Nodes, g.Links = append(g.Nodes, topology.Node{ID: shar.ID(i + 1)}), append(g.Links, topology.Link{A: i - 1, B: i})
	}
	return g
}

// star has node 2 in the middle.
func star(nodes int) *topology.Graph {
	g := line(nodes)
	for i := 2; i < len(g.Links); i++ {
		g.Links[i].A = 1
	}
	return g
}

func caseQuantities() (list []quantity) {
	most := func(limit float64, unit string) []goal {
		return []goal{{text: fmt.Sprintf("at most %g%s", limit, unit), limit: limit}}
	}
	// against is a goal for a ratio to a daemon's figure, in another row unless that is "".
	against := func(atLeast bool, limit float64, daemon, row string) []goal {
		bound := map[bool]string{true: "least", false: "most"}[atLeast]
		return []goal{{strings.TrimSpace(fmt.Sprintf("at %s %g x %s %s", bound, limit, daemon, row)), limit, row, daemon, atLeast}}
	}
	loaded := func(name, title string, time, lost, goodput []goal) {
		list = append(list,
			quantity{name, title + ": median ping", "ms", median, time},
			quantity{name + "-p95", title + ": 95th percentile of pings", "ms", median, nil},
			quantity{name + "-lost", title + ": pings lost", "%", mean, lost},
			quantity{name + "-goodput", title + ": goodput", "Mbit/s", median, goodput})
	}
	loaded("ping-fq", "TCP over 3 hops, fq", against(false, 1.5, "babeld", ""), nil, against(true, 0.8, "babeld", ""))
	loaded("ping-fifo", "TCP over 3 hops, fifo", against(false, 1.5, "babeld", "ping-fq"), nil, against(true, 0.8, "babeld", ""))
	loaded("slow-fq", "UDP to a slow neighbour, fq", most(60, " ms"), most(2, "%"), nil)
	loaded("slow-fifo", "UDP to a slow neighbour, fifo", most(60, " ms"), most(2, "%"), nil)
	loaded("lossy", "TCP over 4 hops that lose 10%", most(100, " ms"), most(2, "%"), []goal{{text: "at least 2.5 Mbit/s", limit: 2.5, atLeast: true}})
	return append(list, []quantity{
		{"air-1", "Airtime of a ping over 3 hops, at 1 a second", "ms", median, against(false, 1.7, "babeld", "")},
		{"air-10", "Airtime of a ping over 3 hops, at 10 a second", "ms", median, against(false, 1.4, "babeld", "")},
		{"fair", "Four TCP flows through a relay: slowest over fastest", "ratio", median, []goal{{text: "at least 0.5", limit: 0.5, atLeast: true}}},
		{"fair-goodput", "Four TCP flows through a relay: all together", "Mbit/s", median, nil},
		{"bond-one", "TCP over one radio", "Mbit/s", median, nil},
		{"bond-equal", "TCP over two equal radios", "Mbit/s", median, against(true, 1.7, self, "bond-one")},
		{"bond-unequal", "TCP over radios of 24 and 6 Mbit/s", "Mbit/s", median, against(true, 1, self, "bond-one")},
		{"bond-cut", "Longest pause of TCP when one of two radios is cut", "s", slices.Max[[]float64], most(0.25, " s")},
		{"small", "UDP packets of 64 bytes over one hop of cable", "packets/s", median, nil},
	}...)
}

func (r *run) measureCases(ctx context.Context) {
	for _, c := range trafficCases() {
		if !slices.ContainsFunc(c.names(), func(name string) bool { return slices.Contains(r.Cases, name) }) {
			continue
		}
		var trials []trial
		for n := range r.Repeats {
			for _, d := range r.daemons {
				if d.name == self || slices.Contains(c.peers, d.name) {
					trials = append(trials, trial{run: r, daemon: d, row: c.name, number: n})
				}
			}
		}
		for some := range slices.Chunk(trials, meshesAtOnce) {
			if ctx.Err() == nil {
				r.say("%s: starting", c.name)
				r.runTrials(ctx, c, some)
			}
		}
	}
}

// runTrials has the daemons take turns, so that a slow spell of the machine falls on all alike.
func (r *run) runTrials(ctx context.Context, c trafficCase, trials []trial) {
	var working sync.WaitGroup
	for i := range trials {
		working.Go(func() {
			var err error
			if trials[i].m, err = r.buildMesh(ctx, trials[i].daemon, c.graph, c.options); err != nil {
				r.finish(ctx, trials[i].daemon, err, c.name)
			}
		})
	}
	working.Wait()
	for _, t := range trials {
		if t.m == nil {
			continue
		}
		working.Go(func() { r.finish(ctx, t.daemon, errors.Join(t.take(ctx, c), t.m.checkAlive(), t.m.Down()), c.name) })
		if !c.light {
			working.Wait()
		}
	}
	working.Wait()
}

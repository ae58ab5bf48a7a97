// Package sim runs a whole mesh on a virtual clock, with the daemon's own
// station, link and packet code. It needs no privilege, and a seed replays a run
// exactly.
package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/scenario"
	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	defaultPairs = 2000
	// Idle traffic is measured over idleFor, once the hellos have backed off.
	restFor = time.Minute
	idleFor = 320 * time.Second
	// A periodic protocol repeats itself sooner, and costs more to simulate.
	// So does a mesh that never fell quiet.
	periodicIdleFor = 20 * time.Second
	// A quick run covers four hellos of each station.
	quickIdleFor = 64 * time.Second
	quickPairs   = 200
)

// Options say what to simulate. Only Topology is needed, and not even that if
// the scenario has one. A setting that is zero comes from the scenario, or else
// is the default.
type Options struct {
	// Topology is a file, or a generator such as "geo:1000".
	Topology string
	// Scenario is a file of events, played once the mesh has started and settled.
	Scenario string
	// Protocol is one of Protocols.
	Protocol string
	// HWMPRoot is how HWMP builds its tree: "rann", "preq" or "none".
	HWMPRoot string
	// Radio has neighbours share the air, with airtime, retries and bounded queues.
	Radio bool
	// Mbps is the bit rate and Delay the one-way delay of the links for which the
	// topology gives none. The default rate is 24 with Radio, and else has no limit.
	Mbps  float64
	Delay time.Duration
	// Queue is how a radio queues, "fq" or "fifo". LooksLike is how its interface shows
	// itself, "wifi" or "cable". A cable's driver gives no statistics.
	Queue, LooksLike string
	NoDriverStats    bool
	// Names gives the stations host names: "none", "unique" or "same".
	Names string
	// CPU is the processor time that each frame and timer costs. Cores is how many
	// cores all stations share; with 0, each has its own.
	CPU   time.Duration
	Cores int

	Seed     uint64
	Fanout   int
	Lossless bool
	// Pairs is how many connected pairs are sampled for delivery and stretch.
	Pairs int
	// Quick measures the mesh at rest for a shorter time, and samples fewer pairs.
	Quick bool
	// OneStart measures ReadyS in the cold start that is reported, which halves the time of a
	// run. ColdStart then includes the lookups of 24 pairs.
	OneStart bool
	// NoCipher leaves datagrams unencrypted, at their usual size, which saves time and memory.
	// Handshakes still run. Only Report.Holdings differs, by the expanded keys.
	NoCipher bool
	// Changes also measures the cost of each kind of event.
	Changes bool
	// Flows also measures the gap in a flow after a cut, and delivery while walking.
	Flows bool

	// SVG gets a picture of the mesh, if it is set.
	SVG io.Writer
	// Log gets a line about the topology, and the scenario's transcript.
	Log io.Writer
	// Progress is told, often, what is being done and the virtual time.
	Progress func(phase string, elapsed time.Duration)
}

type run struct {
	Options
	*world.World
	report Report
	script *scenario.Script
	phase  string
	// settled says that the cold start came to an end.
	settled, neverReady bool
}

// Run simulates. If ctx ends first, it reports what is known by then. If the
// scenario fails, there is both an error and a report of the cold start.
func Run(ctx context.Context, opts Options) (*Report, error) {
	script := &scenario.Script{}
	if opts.Scenario != "" {
		var err error
		if script, err = scenario.Load(opts.Scenario); err != nil {
			return nil, err
		}
	}
	r, err := prepare(ctx, opts, script)
	if err != nil {
		return nil, err
	}
	if err := script.Check(r.World); err != nil {
		return nil, fmt.Errorf("%s: %w", opts.Scenario, err)
	}
	r.measureReady()
	r.coldStart()
	r.phase = "scenario"
	if err := script.Run(r.World, r.Log); err != nil {
		return &r.report, fmt.Errorf("%s: %w (seed %d)", opts.Scenario, err, r.report.Seed)
	}
	r.StopFlows()
	r.Walk(0)
	r.measure()
	if r.SVG != nil && !r.Interrupted() {
		r.phase = "drawing"
		if err := r.draw(); err != nil {
			return &r.report, err
		}
	}
	if r.Changes {
		r.measureChanges()
	}
	if r.Flows {
		r.measureFlows()
	}
	r.report.Interrupted = r.Interrupted()
	return &r.report, nil
}

func prepare(ctx context.Context, opts Options, script *scenario.Script) (*run, error) {
	r := &run{Options: opts, script: script}
	if r.Log == nil {
		r.Log = io.Discard
	}
	cfg := world.Config{
		Graph: script.Graph, Seed: cmp.Or(opts.Seed, script.Seed, 1),
		Fanout: cmp.Or(opts.Fanout, script.Fanout, shar.DefaultFanout), Lossless: opts.Lossless || script.Lossless,
	}
	name := cmp.Or(opts.Protocol, "shar")
	switch {
	case cfg.Fanout < 2:
		return nil, fmt.Errorf("the fanout is %d: it must be 2 or more", cfg.Fanout)
	case opts.Pairs < 0:
		return nil, fmt.Errorf("cannot sample %d pairs: give a number above 0", opts.Pairs)
	}
	if err := chooseMedium(&cfg, opts, script); err != nil {
		return nil, err
	}
	if err := chooseProtocol(&cfg, opts, script.Eager); err != nil {
		return nil, err
	}

	spec := opts.Topology
	if spec == "" && script.Topology != "" {
		// A file that a scenario names lies beside the scenario.
		if spec = script.Topology; !strings.Contains(spec, ":") && !filepath.IsAbs(spec) {
			spec = filepath.Join(filepath.Dir(opts.Scenario), spec)
		}
	}
	if spec != "" {
		var err error
		if cfg.Graph, err = topology.Load(spec, cfg.Seed); err != nil {
			return nil, err
		}
	}
	if cfg.Graph == nil {
		return nil, errors.New("there is no topology: name a file or a generator such as geo:100")
	}
	_, _ = fmt.Fprintln(r.Log, cfg.Graph.Summary())
	if opts.Progress != nil {
		cfg.Progress = func(elapsed time.Duration) { opts.Progress(r.phase, elapsed) }
	}
	preferHugePages(len(cfg.Graph.Nodes))
	r.World = world.New(ctx, cfg)
	r.report = Report{Protocol: name, Seed: cfg.Seed, Fanout: cfg.Fanout, Nodes: len(cfg.Graph.Nodes), Links: len(cfg.Graph.Links)}
	r.report.OneStart, r.report.NoCipher = opts.OneStart && !cfg.Periodic, opts.NoCipher && !cfg.Periodic
	return r, nil
}

func (r *run) measure() {
	if r.Interrupted() {
		return
	}
	r.phase = "idle"
	rest, window, pairs := restFor, idleFor, defaultPairs
	if r.Quick || !r.settled {
		rest, window, pairs = 0, quickIdleFor, quickPairs
	}
	if r.Periodic || !r.settled {
		window = periodicIdleFor
	}
	r.Run(rest)
	r.Mark()
	r.Run(window)
	live := r.Live()
	if r.Interrupted() || len(live) == 0 {
		return
	}
	r.report.IdleBytesPerNodeS = float64(r.Cost().Bytes) / float64(len(live)) / window.Seconds()
	sizes := r.Sizes()
	r.report.setSizes(sizes)
	r.report.Holdings = measureHoldings(r.World, live, sizes)
	if air, share := r.report.ControlAirtime, r.ControlAirtime(); air != nil {
		air.RestMean, air.RestWorst = share.Mean, share.Worst
	}

	r.phase = "delivery"
	if sample := r.Sample(r.World.Pairs(cmp.Or(r.Options.Pairs, pairs))); !r.Interrupted() {
		r.report.setSample(sample)
	}
}

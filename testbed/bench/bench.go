// Package bench runs SHAR and the other mesh daemons found on PATH through the
// same lab, and compares them. docs/performance.md gives the method.
package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Options choose what to measure, and for how long.
type Options struct {
	// Binary is the path of shard. The default is the running program.
	Binary string
	// Measures and Peers are drawn from the lists in Defaults.
	Measures []string
	Peers    []string
	// Repeats applies to the measures that are not taken over Window.
	Repeats int
	// Rest is the time that a mesh is left alone before it counts as idle.
	Rest time.Duration
	// Window is the length of the idle and loss measures.
	Window time.Duration
	// Stream is the length of one TCP run.
	Stream time.Duration
	// Radio takes the measures on shared air in place of Measures: on Topology, at
	// RateMbps, Repeats times, and at rest over Window.
	Radio    bool
	Topology string
	RateMbps float64
	// Cases, if any, are run in place of Measures, Repeats times, with Traffic for
	// the length of a run. The part of a name before its hyphen stands for all that
	// share it, and "all" for every case.
	Cases   []string
	Traffic time.Duration
	// Progress, if set, gets a line about each step, one call at a time.
	Progress func(line string)
}

// Defaults returns every measure and peer, and the lengths that the targets assume.
func Defaults() Options {
	o := Options{
		Measures: []string{"idle", "idle-large", "memory", "loss", "repair", "start", "tcp", "tcp-relay", "rtt"},
		Repeats:  3, Rest: time.Minute, Window: 5 * time.Minute, Stream: 3 * time.Second,
		Topology: "clique:30", RateMbps: 6, Traffic: 6 * time.Second,
	}
	for _, d := range peers() {
		o.Peers = append(o.Peers, d.name)
	}
	return o
}

func (o Options) validate() error {
	all := Defaults()
	for _, list := range []struct {
		what         string
		given, known []string
	}{{"measure", o.Measures, all.Measures}, {"peer", o.Peers, all.Peers}, {"case", o.Cases, caseNames()}} {
		for _, name := range list.given {
			if !slices.Contains(list.known, name) {
				return fmt.Errorf("%q is not a %s: choose from %s", name, list.what, strings.Join(list.known, ", "))
			}
		}
	}
	if len(o.Cases) > 0 {
		if o.Repeats < 1 || o.Traffic < time.Second {
			return errors.New("there is nothing to measure: ask for a repeat or more, with a second of traffic or more")
		}
		return nil
	}
	if o.Radio {
		g, err := topology.Load(o.Topology, 0)
		if err != nil {
			return err
		}
		if len(g.Nodes) < 2 || o.RateMbps <= 0 {
			return errors.New("there is nothing to measure: give the topology two nodes or more, and the radio a rate")
		}
	}
	if len(o.Measures) == 0 && !o.Radio || o.Repeats < 1 || o.Rest < 0 || o.Window <= 0 || o.Stream <= 0 {
		return errors.New("there is nothing to measure: name a measure, and make the repeats and lengths positive")
	}
	return nil
}

// run is one use of Run.
type run struct {
	Options
	daemons []daemon // SHAR first

	mu      sync.Mutex
	results map[[2]string]*Result // by row and daemon
}

// Run takes the measures. A daemon that fails one does not stop the others: its
// error is in the report. If the context ends, Run returns that error along
// with what it has so far.
func Run(ctx context.Context, o Options) (*Report, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	if o.Binary == "" {
		var err error
		if o.Binary, err = os.Executable(); err != nil {
			return nil, err
		}
	}
	if err := checkLab(ctx); err != nil {
		return nil, err
	}
	report := &Report{
		CPUs: runtime.NumCPU(), Repeats: o.Repeats, RestS: o.Rest.Seconds(), WindowS: o.Window.Seconds(), StreamS: o.Stream.Seconds(),
		Missing: []string{},
	}
	r := &run{Options: o, results: map[[2]string]*Result{}}
	for _, d := range append([]daemon{shard(o.Binary)}, peers()...) {
		if d.name != self && !slices.Contains(o.Peers, d.name) {
			continue
		}
		if version, found := d.find(ctx); found {
			r.daemons = append(r.daemons, d)
			report.Daemons = append(report.Daemons, Daemon{d.name, version})
		} else if d.name == self {
			return nil, fmt.Errorf("cannot run %s: name the shard binary", o.Binary)
		} else {
			report.Missing = append(report.Missing, d.name)
		}
	}

	switch {
	case len(o.Cases) > 0:
		report.TrafficS = o.Traffic.Seconds()
		r.measureCases(ctx)
	case o.Radio:
		report.Topology, report.RateMbps = o.Topology, o.RateMbps
		r.measureRoom(ctx)
	default:
		// Measures that wait on timers overlap. Those that load the processor come
		// last, and run alone.
		overlap(ctx, slices.Concat(r.idleJobs(), r.lossJobs(), r.repairJobs()))
		overlap(ctx, r.startJobs())
		r.measureSpeed(ctx)
	}

	report.Rows = r.rows()
	return report, ctx.Err()
}

type job func(ctx context.Context)

// headStart is how long a job has before the next one starts, so that no two
// meshes compete for the processor as they launch.
const headStart = 3 * time.Second

func overlap(ctx context.Context, jobs []job) {
	var running sync.WaitGroup
	for _, j := range jobs {
		if ctx.Err() != nil {
			break
		}
		alone, finished := context.WithCancel(ctx)
		running.Go(func() {
			defer finished()
			j(ctx)
		})
		_ = traffic.Sleep(alone, headStart) // ends early when the job does
	}
	running.Wait()
}

func (r *run) wants(measure string) bool { return slices.Contains(r.Measures, measure) }

func (r *run) say(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Progress != nil {
		r.Progress(fmt.Sprintf(format, args...))
	}
}

func (r *run) update(row string, d daemon, edit func(*Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := [2]string{row, d.name}
	if r.results[key] == nil {
		r.results[key] = &Result{Daemon: d.name, Samples: []float64{}}
	}
	edit(r.results[key])
}

func (r *run) record(row string, d daemon, samples ...float64) {
	r.update(row, d, func(result *Result) { result.Samples = append(result.Samples, samples...) })
}

// finish reports the end of a step, and files its error under the given rows.
func (r *run) finish(ctx context.Context, d daemon, err error, rows ...string) {
	switch {
	case ctx.Err() != nil:
	case err == nil:
		r.say("%s, %s: measured", rows[0], d.name)
	default:
		r.say("%s, %s: %v", rows[0], d.name, err)
		for _, row := range rows {
			r.update(row, d, func(result *Result) { result.Error = err.Error() })
		}
	}
}

package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// This file holds the measures of the routing protocols, which mostly wait.

// idleSlices is how many parts the window is cut into, to show the spread.
const idleSlices = 5

// onMesh is a job that measures on a mesh of its own.
func (r *run) onMesh(d daemon, spec string, measure func(context.Context, *mesh) error, rows ...string) job {
	return func(ctx context.Context) {
		r.say("%s, %s: starting on %s", rows[0], d.name, spec)
		r.finish(ctx, d, r.withMesh(ctx, d, spec, func(m *mesh) error { return measure(ctx, m) }), rows...)
	}
}

func (r *run) idleJobs() []job {
	var jobs []job
	add := func(d daemon, spec string, measures ...string) {
		var rows []string
		for _, name := range measures {
			if r.wants(name) {
				rows = append(rows, name)
			}
		}
		if len(rows) > 0 {
			jobs = append(jobs, r.onMesh(d, spec, func(ctx context.Context, m *mesh) error { return r.idle(ctx, m, rows) }, rows...))
		}
	}
	for _, d := range r.daemons {
		if d.routes {
			add(d, "grid:7x7", "idle", "memory")
		}
	}
	for _, d := range r.daemons {
		if d.large {
			add(d, "grid:14x14", "idle-large")
		}
	}
	return jobs
}

func (r *run) idle(ctx context.Context, m *mesh, rows []string) error {
	if err := traffic.Sleep(ctx, r.Rest); err != nil {
		return err
	}
	rates, err := m.idleRates(ctx, r.Window)
	if err != nil {
		return err
	}
	memory, err := m.memory()
	if err != nil {
		return err
	}
	for _, row := range rows {
		if row == "memory" {
			r.record(row, m.daemon, memory...)
		} else {
			r.record(row, m.daemon, rates...)
		}
	}
	return nil
}

// idleRates returns the bytes per node per second in each slice of the window.
func (m *mesh) idleRates(ctx context.Context, window time.Duration) ([]float64, error) {
	before, err := m.Sent()
	if err != nil {
		return nil, err
	}
	var rates []float64
	for range idleSlices {
		start := time.Now()
		if err := traffic.Sleep(ctx, window/idleSlices); err != nil {
			return nil, err
		}
		after, err := m.Sent()
		if err != nil {
			return nil, err
		}
		rates = append(rates, float64(after-before)/time.Since(start).Seconds()/float64(len(m.address)))
		before = after
	}
	return rates, nil
}

// repeated makes the jobs of a measure that every routing daemon repeats.
func (r *run) repeated(row, spec string, measure func(context.Context, *mesh) error) []job {
	var jobs []job
	for _, d := range r.daemons {
		for i := 0; i < r.Repeats && d.routes && r.wants(row); i++ {
			jobs = append(jobs, r.onMesh(d, spec, measure, row))
		}
	}
	return jobs
}

func (r *run) startJobs() []job {
	return r.repeated("start", "grid:7x7", func(_ context.Context, m *mesh) error {
		r.record("start", m.daemon, m.startTime.Seconds())
		return nil
	})
}

// repairJobs cuts the middle of the short way from node 1 to node 4. If that
// loses nothing, either the flow went the long way or the daemon sent the lost
// packets again. So the long way is cut too, and the longer gap counts.
func (r *run) repairJobs() []job {
	return r.repeated("repair", "ring:8", func(ctx context.Context, m *mesh) error {
		if err := traffic.Sleep(ctx, r.Rest); err != nil {
			return err
		}
		var gap time.Duration
		for _, link := range [][2]shar.ID{{2, 3}, {6, 7}} {
			outage, err := traffic.MeasureOutage(ctx, m.host(1), m.address[4], patience, func() error { return m.Cut(link[0], link[1]) })
			switch {
			case err != nil:
				return err
			case !outage.Recovered:
				return fmt.Errorf("no repair within %s", patience)
			}
			if gap = max(gap, outage.Gap); outage.Lost > 0 {
				break
			}
			if err := m.Heal(link[0], link[1]); err != nil {
				return err
			}
		}
		r.record("repair", m.daemon, gap.Seconds())
		return nil
	})
}

// lossJobs is for SHAR alone, as no peer counts the links that it closes. A flow
// across the grid keeps some links busy while the rest are idle.
func (r *run) lossJobs() []job {
	if !r.wants("loss") {
		return nil
	}
	return []job{r.onMesh(r.daemons[0], "grid:4x4", func(ctx context.Context, m *mesh) error {
		before, err := m.linksClosed(ctx)
		if err != nil {
			return err
		}
		g, fault := m.Graph(), lab.Fault{UnicastLoss: 0.2, MulticastLoss: 0.2}
		for _, l := range g.Links {
			a, b := g.Nodes[l.A].ID, g.Nodes[l.B].ID
			if err := errors.Join(m.Impair(a, b, fault), m.Impair(b, a, fault)); err != nil {
				return err
			}
		}
		flow := traffic.Pings{From: m.host(1), To: m.address[16], Count: int(r.Window/probeInterval) + 1, Interval: probeInterval}
		if _, err := flow.Run(ctx); err != nil {
			return err
		}
		after, err := m.linksClosed(ctx)
		if err == nil {
			r.record("loss", m.daemon, after-before)
		}
		return err
	}, "loss")}
}

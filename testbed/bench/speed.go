package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// This file holds the measures of the data path.

const (
	streamWarmUp = 500 * time.Millisecond
	loadedPace   = 20 * time.Millisecond
	rttPings     = 100
	rttPace      = 10 * time.Millisecond
)

func (r *run) measureSpeed(ctx context.Context) {
	r.onLines(ctx, 1, "rtt", "tcp")
	r.onLines(ctx, 3, "tcp-relay")
}

// onLines builds a line for every daemon, and has them take turns, so that a
// slow spell of the machine falls on all alike.
func (r *run) onLines(ctx context.Context, hops int, measures ...string) {
	measures = slices.DeleteFunc(measures, func(name string) bool { return !r.wants(name) })
	if len(measures) == 0 || ctx.Err() != nil {
		return
	}
	spec := fmt.Sprintf("line:%d", hops+1)
	r.say("%s: starting on %s", measures[0], spec)
	meshes := make([]*mesh, len(r.daemons))
	var building sync.WaitGroup
	for i, d := range r.daemons {
		if d.routes || hops == 1 {
			building.Go(func() {
				var err error
				if meshes[i], err = r.newMesh(ctx, d, spec); err != nil {
					r.finish(ctx, d, err, measures...)
				}
			})
		}
	}
	building.Wait()
	meshes = slices.DeleteFunc(meshes, func(m *mesh) bool { return m == nil })

	far := shar.ID(hops + 1)
	for _, name := range measures {
		measure := r.stream
		if name == "rtt" {
			measure = r.roundTrip
		}
		for range r.Repeats {
			for _, m := range meshes {
				if ctx.Err() == nil {
					r.finish(ctx, m.daemon, measure(ctx, m, far, name), name)
				}
			}
		}
	}
	for _, m := range meshes {
		if err := errors.Join(m.checkAlive(), m.Down()); err != nil {
			r.finish(ctx, m.daemon, err, measures...)
		}
	}
}

// ping returns the round trips of the answered pings in milliseconds, sorted.
func ping(ctx context.Context, m *mesh, to shar.ID, count int, pace, wait time.Duration) ([]float64, error) {
	echoes, err := traffic.Pings{From: m.host(1), To: m.address[to], Count: count, Interval: pace, Wait: wait}.Run(ctx)
	var times []float64
	for _, e := range echoes {
		if e.RTT > 0 {
			times = append(times, e.RTT.Seconds()*1000)
		}
	}
	if err == nil && len(times) == 0 {
		err = errors.New("no ping was answered")
	}
	slices.Sort(times)
	return times, err
}

func (r *run) roundTrip(ctx context.Context, m *mesh, to shar.ID, row string) error {
	times, err := ping(ctx, m, to, rttPings, rttPace, time.Second)
	if err == nil {
		r.record(row, m.daemon, median(times))
	}
	return err
}

// stream measures TCP, and what it does to pings beside it and to the links.
func (r *run) stream(ctx context.Context, m *mesh, to shar.ID, row string) error {
	var (
		times   []float64
		pingErr error
		pinger  sync.WaitGroup
	)
	count := int((streamWarmUp + r.Stream) / loadedPace)
	pinger.Go(func() { times, pingErr = ping(ctx, m, to, count, loadedPace, time.Second) })
	rate, err := traffic.Stream(ctx, m.host(1), m.host(to), m.address[to], streamWarmUp, r.Stream)
	pinger.Wait()
	if err := errors.Join(err, pingErr); err != nil {
		return err
	}
	r.record(row, m.daemon, rate/1e9)
	r.record(row+"-ping", m.daemon, slices.Max(times))
	r.record(row+"-lost", m.daemon, 100*float64(count-len(times))/float64(count))
	if m.daemon.name != self {
		return nil
	}
	closed, err := m.linksClosed(ctx)
	if err == nil {
		r.record(row+"-closed", m.daemon, closed)
	}
	return err
}

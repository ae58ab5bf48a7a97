// Package medium carries the frames of a lab by the simulator's engine, run against
// the wall clock. It has no model of its own.
package medium

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/reach"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Config describes a medium. Mbps and Delay are for links that have none of their own.
type Config struct {
	Graph *topology.Graph
	Radio bool
	Mbps  float64
	Delay time.Duration
	Queue string
}

const (
	maxDelay = time.Minute
	// pingBytes is an ICMP echo in a mesh's frame, and pingShare what pings may take of the air.
	pingBytes = 220
	pingShare = 0.2
	// A frame disturbs no node that is more than reuseHops away.
	reuseHops = 4
)

// Check refuses settings that cannot be run.
func (c Config) Check() error {
	if _, err := engine.ParseQueue(c.Queue); err != nil {
		return err
	}
	if c.Queue != "" && !c.Radio {
		return errors.New("only a radio has a choice of queue: add --radio, or leave --queue out")
	}
	if c.Delay < 0 || c.Delay > maxDelay {
		return fmt.Errorf("the delay cannot be %s: give a time from 0 to %s", c.Delay, maxDelay)
	}
	if c.Mbps == 0 {
		return nil
	}
	_, err := bitrate.Parse(fmt.Sprint(c.Mbps))
	return err
}

// Needed reports whether any frame takes time. If none does, plain wiring serves.
func (c Config) Needed() bool {
	return c.Radio || c.Mbps != 0 || c.Delay != 0 || slices.ContainsFunc(c.Graph.Links, func(k topology.Link) bool {
		return k.MbpsAB+k.MbpsBA != 0 || k.DelayAB+k.DelayBA != 0
	})
}

// radio is nil if the nodes share no air.
func (c Config) radio() *engine.Radio {
	if !c.Radio {
		return nil
	}
	queue, _ := engine.ParseQueue(c.Queue) // Check has passed it
	return engine.NewRadio(c.Mbps, c.Delay, queue)
}

// slowest returns the longest time that any link takes to send a ping, and the longest delay.
func (c Config) slowest() (sending, delay time.Duration) {
	usual, overhead := c.Mbps, time.Duration(0)
	if r := c.radio(); r != nil {
		usual, overhead = r.Mbps, r.Overhead
	}
	for _, k := range c.Graph.Links {
		for _, own := range []float64{k.MbpsAB, k.MbpsBA} {
			if mbps := cmp.Or(own, usual); mbps != 0 {
				sending = max(sending, overhead+time.Duration(8*pingBytes/mbps*float64(time.Microsecond)))
			}
		}
		delay = max(delay, cmp.Or(k.DelayAB, c.Delay), cmp.Or(k.DelayBA, c.Delay))
	}
	return sending, delay
}

// RoundTrip is the longest that a ping and its answer take over one idle link.
func (c Config) RoundTrip() time.Duration {
	sending, delay := c.slowest()
	return 2 * (sending + delay)
}

// PingGap is the time to leave between the pings of all pairs together, so that they
// take about a fifth of the air. It reckons on paths of half the graph's depth.
func (c Config) PingGap() time.Duration {
	sending, _ := c.slowest()
	if sending == 0 {
		return 0
	}
	before, depth := make([]int, len(c.Graph.Nodes)), 0
	order := reach.BreadthFirst(reach.Neighbours(c.Graph), 0, before)
	for i := order[len(order)-1]; i != 0; i = before[i] - 1 {
		depth++
	}
	hops := min(max(float64(depth)/2, 1), reuseHops)
	return time.Duration(2 * hops * float64(sending) / pingShare)
}

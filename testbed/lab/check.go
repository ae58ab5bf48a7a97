package lab

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/testbed/internal/reach"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	// checkRate bounds the pings a second of all pairs together, so that
	// checking does not hold back the mesh that it checks.
	checkRate     = 500
	checkInterval = 100 * time.Millisecond
	maxPairs      = 5000 // each holds a socket
	probeWait     = 2 * time.Second
)

// CheckOptions shape a Check.
type CheckOptions struct {
	// Pairs is how many ordered pairs to sample: 100 if 0, and at most 5000.
	Pairs int
	Seed  uint64
	// Timeout is how long a pair may take to answer: a minute if 0.
	Timeout time.Duration
	// IPv4 pings IPv4 addresses, where both ends have one, and not IPv6.
	IPv4 bool
}

// Report is the outcome of a Check. Means are over the running daemons.
type Report struct {
	Nodes   int `json:"nodes"`
	Running int `json:"running"`
	Links   int `json:"links"`
	// LostHosts names the hosts of a swarm that do not answer. Their nodes are not running.
	LostHosts []string `json:"lost_hosts,omitempty"`
	// Pairs counts the sample, drawn from the pairs that are connected now.
	Pairs      int          `json:"pairs"`
	Delivery   float64      `json:"delivery"`
	Unanswered [][2]shar.ID `json:"unanswered"`
	// ConvergedS runs from the lab's last change to the first answer of the
	// slowest pair. It includes WaitedS, the time before the check began, and
	// so is only an upper bound if the mesh had settled by then.
	ConvergedS float64 `json:"converged_s"`
	WaitedS    float64 `json:"waited_s"`
	// ReadyS runs from the start of the first daemon to the same answer, and is
	// likewise only an upper bound. It is 0 unless all pairs answered.
	ReadyS float64 `json:"ready_s"`
	// Air covers the time since the first daemon started, if the lab has a medium.
	// ControlAirtime repeats its Control.
	ControlAirtime float64  `json:"control_airtime"`
	Air            *Airtime `json:"air,omitempty"`
	// Stretch is the hops taken over the fewest possible.
	StretchMean float64 `json:"stretch_mean"`
	StretchMax  float64 `json:"stretch_max"`
	RoutesMean  float64 `json:"routes_mean"`
	RoutesMax   int     `json:"routes_max"`
	// Traffic is counted from each daemon's start, in bytes of UDP payload.
	ControlMessagesPerNode float64 `json:"control_messages_per_node"`
	ControlBytesPerNode    float64 `json:"control_bytes_per_node"`
	HelloBytesPerNode      float64 `json:"hello_bytes_per_node"`
	// Memory is RssAnon.
	MemoryBytesMean uint64 `json:"memory_bytes_mean"`
	MemoryBytesMax  uint64 `json:"memory_bytes_max"`
}

// Address returns a node's address under the default prefixes. Its IPv4 address
// is the zero Addr if the ID is too large for one.
func Address(id shar.ID) (v4, v6 netip.Addr) {
	plan := addr.Default()
	return plan.IPv4(id), plan.IPv6(id)
}

// Check pings sampled pairs through their TUN devices until each has answered,
// and then reads every daemon's figures. A pair that never answers is no error:
// it shows in the report.
func (l *Lab) Check(ctx context.Context, o CheckOptions) (Report, error) {
	if o.Pairs < 0 || o.Pairs > maxPairs || o.Timeout < 0 {
		return Report{}, fmt.Errorf("cannot check %d pairs for %s: use 1 to %d pairs and a positive timeout", o.Pairs, o.Timeout, maxPairs)
	}
	if o.Pairs == 0 {
		o.Pairs = 100
	}
	if o.Timeout == 0 {
		o.Timeout = time.Minute
	}
	s, err := l.linkState()
	if err != nil {
		return Report{}, err
	}
	live, lost := l.liveGraph(s), l.lostHosts()
	if len(live.Nodes) == 0 && len(lost) > 0 {
		return Report{}, fmt.Errorf("no daemon is running, and the hosts %q are lost: see 'docker service ps %s'", lost, serviceName(l.Name()))
	}
	if len(live.Nodes) == 0 {
		return Report{}, errors.New("no daemon is running: start one with " + l.command("start", "NODE"))
	}
	pairs := samplePairs(live, o.Pairs, o.Seed)
	r := Report{
		Nodes: len(l.graph.Nodes), Running: len(live.Nodes), Links: len(l.graph.Links), Pairs: len(pairs),
		LostHosts: lost, Delivery: 1, Unanswered: [][2]shar.ID{}, WaitedS: time.Since(s.Changed).Seconds(),
	}
	answered, err := l.reachAll(ctx, pairs, o)
	if err != nil {
		return r, err
	}
	var reached []pair
	for n, p := range pairs {
		if answered[n].IsZero() {
			r.Unanswered = append(r.Unanswered, [2]shar.ID{p.from, p.to})
			r.Delivery = 1 - float64(len(r.Unanswered))/float64(len(pairs))
		} else {
			reached = append(reached, p)
			r.ConvergedS = max(r.ConvergedS, answered[n].Sub(s.Changed).Seconds())
		}
	}
	if len(reached) == len(pairs) && len(pairs) > 0 {
		r.ReadyS = r.ConvergedS + s.Changed.Sub(s.Started).Seconds()
	}
	if l.medium != "" {
		air, err := l.Airtime(time.Since(s.Started))
		if err != nil {
			return r, err
		}
		r.Air, r.ControlAirtime = &air, air.Control
	}
	if err := l.measureStretch(ctx, reached, &r); err != nil {
		return r, err
	}
	return r, l.readDaemons(ctx, live, &r)
}

// liveGraph keeps the running nodes, and the links that can work both ways.
func (l *Lab) liveGraph(s linkState) *topology.Graph {
	live := &topology.Graph{}
	index := map[int]int{}
	for i, n := range l.graph.Nodes {
		if l.PID(n.ID) != 0 {
			index[i] = len(live.Nodes)
			live.Nodes = append(live.Nodes, n)
		}
	}
	for n, k := range l.graph.Links {
		a, okA := index[k.A]
		b, okB := index[k.B]
		if state := s.Links[n]; okA && okB && !state.Cut && state.AB.UnicastLoss < 1 && state.BA.UnicastLoss < 1 {
			live.Links = append(live.Links, topology.Link{A: a, B: b})
		}
	}
	return live
}

type pair struct {
	from, to shar.ID
	hops     int // on the shortest path
}

// samplePairs draws evenly from all connected ordered pairs, without repeats.
func samplePairs(g *topology.Graph, count int, seed uint64) []pair {
	neighbours := reach.Neighbours(g)
	rng := rand.New(rand.NewPCG(seed, 0))
	var sample []pair
	seen := 0
	for from := range g.Nodes {
		hops := make([]int, len(g.Nodes))
		for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
			for _, to := range neighbours[queue[0]] {
				if to == from || hops[to] != 0 {
					continue
				}
				hops[to] = hops[queue[0]] + 1
				queue = append(queue, to)
				p := pair{g.Nodes[from].ID, g.Nodes[to].ID, hops[to]}
				if seen++; len(sample) < count {
					sample = append(sample, p)
				} else if slot := rng.IntN(seen); slot < count {
					sample[slot] = p
				}
			}
		}
	}
	return sample
}

// reachAll returns the time of each pair's first answer, zero for none.
func (l *Lab) reachAll(ctx context.Context, pairs []pair, o CheckOptions) ([]time.Time, error) {
	answered := make([]time.Time, len(pairs))
	gap := max(time.Second/checkRate, l.options.model(l.graph).PingGap())
	interval := max(checkInterval, time.Duration(len(pairs))*gap)
	group, ctx := errgroup.WithContext(ctx)
	for n, p := range pairs {
		group.Go(func() error {
			source, _ := Address(p.from)
			v4, to := Address(p.to)
			if o.IPv4 && v4.IsValid() && source.IsValid() {
				to = v4
			}
			if err := traffic.Sleep(ctx, time.Duration(n)*gap); err != nil {
				return err
			}
			began := time.Now()
			out, err := l.ask(ctx, order{Verb: doReach, Node: p.from, Address: to, Interval: interval, Timeout: o.Timeout})
			if out.Took != 0 {
				answered[n] = began.Add(out.Took)
			}
			return err
		})
	}
	return answered, group.Wait()
}

// measureStretch asks the daemons, since the mesh is one hop to IP.
func (l *Lab) measureStretch(ctx context.Context, pairs []pair, r *Report) error {
	stretch := make([]float64, len(pairs))
	model := l.options.model(l.graph)
	gap, hop := model.PingGap(), model.RoundTrip()
	probes, ctx := errgroup.WithContext(ctx)
	if l.medium == "" { // a medium's probes are paced, and may be long on their way
		probes.SetLimit(2 * runtime.NumCPU())
	}
	for n, p := range pairs {
		probes.Go(func() error {
			if err := traffic.Sleep(ctx, time.Duration(n)*gap); err != nil {
				return err
			}
			out, err := l.ask(ctx, order{Verb: doPing, Node: p.from, To: p.to, Timeout: probeWait + time.Duration(2*p.hops)*hop})
			if out.Echo.Reached {
				stretch[n] = float64(out.Echo.Hops) / float64(p.hops)
			}
			return err
		})
	}
	err := probes.Wait()
	count := 0.0
	for _, s := range stretch {
		if s > 0 { // a probe may be lost on a lossy link
			count++
			r.StretchMean += (s - r.StretchMean) / count
			r.StretchMax = max(r.StretchMax, s)
		}
	}
	return err
}

func (l *Lab) readDaemons(ctx context.Context, live *topology.Graph, r *Report) error {
	count := float64(len(live.Nodes))
	for _, n := range live.Nodes {
		out, err := l.ask(ctx, order{Verb: doStatus, Node: n.ID})
		if err != nil {
			return err
		}
		status, memory := out.Status, out.Memory
		r.RoutesMean += float64(status.Routes) / count
		r.RoutesMax = max(r.RoutesMax, status.Routes)
		r.ControlMessagesPerNode += float64(status.Counters.ControlMessagesSent) / count
		r.ControlBytesPerNode += float64(status.Counters.ControlBytesSent) / count
		r.HelloBytesPerNode += float64(status.Counters.HelloBytesSent) / count
		r.MemoryBytesMean += memory / uint64(count)
		r.MemoryBytesMax = max(r.MemoryBytesMax, memory)
	}
	return nil
}

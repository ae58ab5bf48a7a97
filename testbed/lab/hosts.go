package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/agent"
)

const (
	// censusLife is how long the agents' word on what runs is believed.
	censusLife = time.Second
	// censusTimeout is how long an agent may be silent before its host counts as lost.
	censusTimeout = 15 * time.Second
)

// Host is one of the machines of a lab on a swarm.
type Host struct {
	Name  string
	Nodes []shar.ID
	// Lost is set while its agent does not answer. Its nodes then count as not running.
	Lost bool
}

// Hosts lists them, or returns nil for a lab on one machine.
func (l *Lab) Hosts() []Host {
	if l.agents == nil {
		return nil
	}
	hosts := make([]Host, len(l.spread.Hosts))
	for i, report := range l.agents.census() {
		hosts[i] = Host{Name: l.spread.Hosts[i].Name, Lost: report.err != nil}
	}
	for i, host := range l.spread.Place {
		hosts[host].Nodes = append(hosts[host].Nodes, l.graph.Nodes[i].ID)
	}
	return hosts
}

func (l *Lab) lostHosts() (names []string) {
	for _, h := range l.Hosts() {
		if h.Lost {
			names = append(names, h.Name)
		}
	}
	return names
}

// agents are the manager's way to its hosts.
type agents struct {
	lab     string
	hosts   []swarmHost
	clients []agent.Client[order, outcome]

	mu      sync.Mutex
	reports []hostReport
	expires time.Time
}

type hostReport struct {
	pids map[shar.ID]int
	err  error
}

func newAgents(lab string, s *spread) *agents {
	a := &agents{lab: lab, hosts: s.Hosts}
	for i := range s.Hosts {
		a.clients = append(a.clients, agent.NewClient[order, outcome](s.address(i).String(), s.Keys))
	}
	return a
}

func (a *agents) stream(ctx context.Context, host int, o order, input io.Reader, each func(outcome) error) error {
	err := a.clients[host].Order(ctx, o, input, each)
	if _, refused := errors.AsType[agent.Refusal](err); err == nil || refused || errors.Is(ctx.Err(), context.Canceled) {
		return err
	}
	return fmt.Errorf("the host %s is lost (%w): see 'docker service ps %s'", a.hosts[host], err, serviceName(a.lab))
}

func (a *agents) ask(ctx context.Context, host int, o order) (out outcome, err error) {
	err = a.stream(ctx, host, o, nil, func(answer outcome) error { out = answer; return nil })
	if o.Verb == doEnd || o.Verb == doStart || o.Verb == doSignal {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.expires = time.Time{}
	}
	return out, err
}

// census asks all agents what runs, unless that was done a moment ago.
func (a *agents) census() []hostReport {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Now().Before(a.expires) {
		return a.reports
	}
	ctx, cancel := context.WithTimeout(context.Background(), censusTimeout)
	defer cancel()
	began, reports := time.Now(), make([]hostReport, len(a.hosts))
	var group sync.WaitGroup
	for i := range reports {
		group.Go(func() {
			reports[i].err = a.stream(ctx, i, order{Verb: doCensus}, nil, func(out outcome) error { reports[i].pids = out.PIDs; return nil })
		})
	}
	group.Wait()
	// Waiting for a lost host must not take up most of a caller's time.
	a.reports, a.expires = reports, time.Now().Add(censusLife+2*time.Since(began))
	return reports
}

// wireHosts sends the link state to the hosts of some nodes: to all of them, or, if
// one is known to be lost, to none, so that a link is not cut at one end alone.
func (l *Lab) wireHosts(s linkState, nodes []int) error {
	byHost := map[int][]int{}
	for _, i := range nodes {
		host := l.spread.Place[i]
		if _, err := l.agents.ask(context.Background(), host, order{Verb: doCensus}); err != nil {
			return err
		}
		byHost[host] = append(byHost[host], i)
	}
	for host, nodes := range byHost {
		if _, err := l.agents.ask(context.Background(), host, order{Verb: doWire, Links: &s, Nodes: nodes}); err != nil {
			return err
		}
	}
	return nil
}

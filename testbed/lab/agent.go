package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labinit"
	"github.com/shar-mesh/shar/testbed/internal/agent"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/topology"
)

// offFile marks a node that was killed, and so stays down when its agent starts again.
const offFile = "off"

// daemonNice puts a host's daemons behind its agent.
const daemonNice = 15

// RunAgent is the task of a lab on a swarm, and works nowhere else. It runs one host's
// share of the nodes. The lab's directory is a volume, from which a task that Swarm
// has restarted builds the share again.
func RunAgent(ctx context.Context) error {
	var secret agentSecret
	if err := readJSON(docker.SecretPath, &secret); err != nil {
		return fmt.Errorf("this is no task of a lab (%w): use 'shard lab up --driver swarm'", err)
	}
	address, ok := secret.Listen[os.Getenv(docker.NodeIDEnv)]
	if !ok {
		return errors.New("this host joined the swarm after the lab was built, and has no share of it")
	}
	if err := errors.Join(netns.UnlockSysctl(), labinit.Borrow(docker.HostRoot)); err != nil {
		return err
	}
	var a hostAgent
	var r record
	if readJSON(filepath.Join(root, secret.Lab, recordFile), &r) == nil {
		if err := a.build(ctx, r); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return fmt.Errorf("%w: choose another port with --port", err)
	}
	return agent.Serve(ctx, listener, secret.Keys, a.obey)
}

type hostAgent struct{ lab atomic.Pointer[Lab] }

func (a *hostAgent) build(ctx context.Context, r record) (err error) {
	r.Options.Driver = Namespaces
	if r.Options.Binary, err = os.Executable(); err != nil {
		return err
	}
	l := newLab(r)
	if err := checkLimits(l.share(), l.options, thisMachine()); err != nil {
		return err
	}
	if err := os.MkdirAll(l.dir, 0o700); err != nil {
		return err
	}
	if err := l.build(ctx); err != nil {
		return err
	}
	a.lab.Store(l)
	return writeJSON(filepath.Join(l.dir, recordFile), r)
}

func (a *hostAgent) obey(ctx context.Context, o order, input io.Reader, answer func(outcome) error) error {
	l := a.lab.Load()
	switch {
	case l == nil && o.Verb == doBuild:
		return a.build(ctx, *o.Record)
	case l == nil && o.Verb == doCensus:
		return nil
	case l == nil:
		return errors.New("this host has not built its share of the lab: wait for 'shard lab up', or build the lab again")
	case o.Verb == doCensus:
		pids := map[shar.ID]int{}
		for _, i := range l.local {
			pids[l.graph.Nodes[i].ID] = l.PID(l.graph.Nodes[i].ID)
		}
		return answer(outcome{PIDs: pids})
	case o.Verb == doWire:
		return l.change(func(s *linkState) { *s = *o.Links }, o.Nodes...)
	case o.Verb == doExec:
		return l.execFor(ctx, o, input, answer)
	}
	out, err := l.ask(ctx, o)
	if off := filepath.Join(l.Dir(o.Node), offFile); err == nil && o.Verb == doEnd {
		err = os.WriteFile(off, nil, 0o600)
	} else if err == nil && o.Verb == doStart {
		err = os.RemoveAll(off)
	}
	if err != nil {
		return err
	}
	return answer(out)
}

// isLocal reports whether a node runs on this machine.
func (l *Lab) isLocal(i int) bool {
	return l.spread == nil || l.agents == nil && l.spread.Place[i] == l.spread.Here
}

func (l *Lab) isOff(i int) bool {
	_, err := os.Stat(filepath.Join(l.nodeDir(i), offFile))
	return err == nil
}

// share is the graph that this host must have room for: its own nodes, and their links.
func (l *Lab) share() *topology.Graph {
	share, index := &topology.Graph{}, map[int]int{}
	for n, i := range l.local {
		share.Nodes, index[i] = append(share.Nodes, l.graph.Nodes[i]), n
	}
	for _, k := range l.graph.Links {
		if !l.isLocal(k.A) {
			k.A = k.B
		} else if !l.isLocal(k.B) {
			k.B = k.A
		}
		if l.isLocal(k.A) {
			share.Links = append(share.Links, topology.Link{A: index[k.A], B: index[k.B]})
		}
	}
	return share
}

// digTunnels joins this host's air to the others'. A neighbour on another host has a
// port here like any other, so a sender's chain draws the loss, and cuts the link, as
// on one machine. Frames for a node of this host arrive at a second port of its own.
func (l *Lab) digTunnels() error {
	if l.spread == nil {
		return nil
	}
	here, dug := l.spread.address(l.spread.Here), map[int]bool{}
	arrivals := map[int][]radio.Listener{}
	for _, k := range l.graph.Links {
		for _, i := range [2]int{k.A, k.B} {
			if l.isLocal(k.A) == l.isLocal(k.B) || dug[i] {
				continue
			}
			dug[i] = true
			port, remote := i, l.spread.Hosts[l.spread.Place[i]].Address
			if l.isLocal(i) {
				port, remote = len(l.graph.Nodes)+i, netip.Addr{}
				arrivals[port] = []radio.Listener{{Node: i}}
			}
			if err := l.air.Tunnel(port, i, here, remote); err != nil {
				return err
			}
		}
	}
	return l.air.Tune(arrivals)
}

package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/partition"
	"github.com/shar-mesh/shar/testbed/topology"
)

func (o Options) checkSwarm(g *topology.Graph) error {
	switch {
	case o.Driver != Swarm && (len(o.Engines) > 0 || o.Port != 0):
		return errors.New("--engine and --port are for a lab on many hosts: add --driver swarm")
	case o.Driver != Swarm:
		return nil
	case len(g.Nodes) == 0:
		return errNoNodes
	case o.model(g).Needed():
		return errors.New("a radio, a rate or a delay needs a medium, which runs on one machine: take them out of the flags and the topology, or use another driver")
	case o.AtOnce || o.NoDaemons || len(o.NodeBinary) > 0:
		return errors.New("each host of a swarm starts all its daemons, from one image and at its own pace: use the namespace driver")
	}
	return nil
}

// planSwarm finds the hosts and their engines, and shares the nodes out. It changes nothing.
func planSwarm(ctx context.Context, manager docker.Client, g *topology.Graph, o Options) (*spread, error) {
	self, err := manager.Membership(ctx)
	if err != nil {
		return nil, err
	}
	if !self.ControlAvailable {
		return nil, errors.New("this Docker engine is not the manager of a swarm: run this on a manager, or use --driver docker")
	}
	if services, err := manager.Labelled(ctx, docker.Services, dockerLabel(o.Name)); err != nil {
		return nil, err
	} else if len(services) > 0 {
		return nil, fmt.Errorf("the swarm already has a lab named %s: choose another with --name, or remove it with 'shard lab down --name %[1]s', or else 'docker service rm %s'", o.Name, serviceName(o.Name))
	}
	nodes, err := manager.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	engines := map[string]docker.Client{}
	for _, address := range o.Engines {
		engine := docker.Client{Socket: address}
		id, err := memberID(ctx, engine)
		if err == nil && !slices.ContainsFunc(nodes, func(n docker.Node) bool { return n.ID == id }) {
			err = errors.New("it is not in this swarm: join it, or leave the flag out")
		}
		if err != nil {
			return nil, fmt.Errorf("--engine %s: %w", address, err)
		}
		engines[id] = engine
	}
	engines[self.NodeID] = manager

	s := &spread{Port: cmp.Or(o.Port, uint16(lowestPort+rand.IntN(portCount)))}
	own := nodes[max(slices.IndexFunc(nodes, func(n docker.Node) bool { return n.ID == self.NodeID }), 0)]
	var weights []int
	for _, n := range nodes {
		if !n.Usable || n.Platform != own.Platform || len(s.Hosts) == len(g.Nodes) {
			s.Unused = append(s.Unused, n.ID)
			continue
		}
		s.Hosts = append(s.Hosts, swarmHost{n, cmp.Or(engines[n.ID], docker.Client{Socket: "ssh://" + bracketed(n.Address)})})
		weights = append(weights, n.Processors)
	}
	if len(s.Hosts) == 0 {
		return nil, fmt.Errorf("the swarm has no %s node that is ready and active: see 'docker node ls'", own.Platform)
	}
	s.Place = partition.Split(g, weights)
	return s, s.eachHost(ctx, func(ctx context.Context, _ int, h swarmHost) error {
		id, err := memberID(ctx, h.Engine)
		if err == nil && id != h.ID {
			err = errors.New("another engine answers there")
		}
		if err != nil {
			return fmt.Errorf("cannot send the image to %s: %w; name the host's engine with --engine, or drain the host", h.Engine.Socket, err)
		}
		return nil
	})
}

func bracketed(a netip.Addr) string {
	if a.Is6() {
		return "[" + a.String() + "]"
	}
	return a.String()
}

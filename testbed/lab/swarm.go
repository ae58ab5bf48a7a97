package lab

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar/testbed/internal/agent"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// A lab on a swarm is one service, whose task on each host is an agent. An agent runs
// its share of the nodes as a lab of namespaces. The manager keeps the link state.

// spread says where a lab's nodes are.
type spread struct {
	Hosts []swarmHost
	Place []int // each node's host
	// Port is that of the agents, for TCP, and of the tunnels, for UDP.
	Port uint16
	// Unused are the IDs of the swarm's other members.
	Unused []string
	// Here is an agent's own host.
	Here int
	// Keys are the owner's, and are never sent.
	Keys agent.Keys
}

type swarmHost struct {
	docker.Node
	Engine docker.Client
}

func (s *spread) address(host int) netip.AddrPort {
	return netip.AddrPortFrom(s.Hosts[host].Address, s.Port)
}

func (h swarmHost) String() string { return fmt.Sprintf("%q (%s)", h.Name, h.Address) }

// agentSecret is what an agent knows before its first order.
type agentSecret struct {
	Lab    string
	Listen map[string]netip.AddrPort // by the ID of a swarm's node
	Keys   agent.Keys
}

// Ports are drawn from below those that Linux gives to outgoing connections.
const lowestPort, portCount = 20000, 12000

// engineTimeout is how long another host's engine may take to answer a question.
const engineTimeout = 30 * time.Second

func serviceName(lab string) string { return "shard-lab-" + lab }

func memberID(ctx context.Context, engine docker.Client) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, engineTimeout)
	defer cancel()
	member, err := engine.Membership(ctx)
	return member.NodeID, err
}

// eachHost works on all hosts at once, and stops at the first error.
func (s *spread) eachHost(ctx context.Context, work func(ctx context.Context, i int, h swarmHost) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, h := range s.Hosts {
		group.Go(func() error {
			if err := work(ctx, i, h); err != nil {
				return fmt.Errorf("the host %s: %w", h, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// buildSwarm sends the image to each host, starts the agents, and has them build their shares.
func (l *Lab) buildSwarm(ctx context.Context, r record, agentKeys agent.Keys) error {
	manager := docker.Client{Socket: r.DockerSocket}
	// An engine would finish a cancelled request after Down had looked.
	steady, cancel := context.WithTimeout(context.WithoutCancel(ctx), downTimeout)
	defer cancel()
	if err := removeSwarm(steady, r); err != nil { // what a host kept that was lost at the last Down
		return err
	}
	image, err := docker.NewImage(ctx, l.image(), dockerLabel(l.Name()), l.options.Binary)
	if err != nil {
		return err
	}
	ids := make([]string, len(l.spread.Hosts))
	err = l.hostStage(ctx, "sending the image", func(_ context.Context, i int, h swarmHost) (err error) {
		ids[i], err = h.Engine.Load(steady, image)
		return err
	})
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	if len(slices.Compact(ids)) > 1 {
		return errors.New("the hosts' engines give the image different IDs: use containerd's image store on all of them, or on none")
	}
	secret := agentSecret{Lab: l.Name(), Listen: map[string]netip.AddrPort{}, Keys: agentKeys}
	for i, h := range l.spread.Hosts {
		secret.Listen[h.ID] = l.spread.address(i)
	}
	data, _ := json.Marshal(secret) // strings and bytes always marshal
	err = manager.CreateService(steady, docker.Service{
		Name: serviceName(l.Name()), Label: dockerLabel(l.Name()), Image: ids[0], Args: []string{"lab", "agent"},
		Secret: data, Volume: root, Except: l.spread.Unused,
	})
	if err != nil {
		return err
	}
	if err := l.hostStage(ctx, "starting agents", func(ctx context.Context, i int, _ swarmHost) error { return l.awaitAgent(ctx, manager, i) }); err != nil {
		return err
	}
	if err := l.change(func(s *linkState) { s.Started = time.Now() }); err != nil {
		return err
	}
	return l.hostStage(ctx, "starting the hosts' nodes", func(ctx context.Context, i int, _ swarmHost) error {
		share := r
		share.Spread = &spread{Hosts: r.Spread.Hosts, Place: r.Spread.Place, Port: r.Spread.Port, Here: i}
		_, err := l.agents.ask(ctx, i, order{Verb: doBuild, Record: &share})
		return err
	})
}

func (l *Lab) hostStage(ctx context.Context, stage string, work func(ctx context.Context, i int, h swarmHost) error) error {
	var mu sync.Mutex
	done := 0
	return l.spread.eachHost(ctx, func(ctx context.Context, i int, h swarmHost) error {
		err := work(ctx, i, h)
		mu.Lock()
		defer mu.Unlock()
		if done++; err == nil && l.options.Progress != nil {
			l.options.Progress(stage, done, len(l.spread.Hosts))
		}
		return err
	})
}

func (l *Lab) awaitAgent(ctx context.Context, manager docker.Client, host int) error {
	const attempts = 3
	h := l.spread.Hosts[host]
	for deadline := time.Now().Add(startTimeout); ; {
		_, err := l.agents.ask(ctx, host, order{Verb: doCensus})
		if err == nil {
			return nil
		}
		if failures, _ := manager.Failures(ctx, serviceName(l.Name()), h.ID); len(failures) >= attempts {
			log, _ := h.Engine.Log(ctx, failures[0].Container) // it may never have run
			return fmt.Errorf("its agent keeps failing: %.300q", cmp.Or(lastLine(log), failures[0].Cause))
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("its agent did not answer within %s: let TCP and UDP port %d through between the hosts, or choose one with --port", startTimeout, l.spread.Port)
		}
		if err := traffic.Sleep(ctx, 200*time.Millisecond); err != nil {
			return err
		}
	}
}

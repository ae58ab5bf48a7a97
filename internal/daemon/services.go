package daemon

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/service/groups"
	"github.com/shar-mesh/shar/internal/service/names"
	"github.com/shar-mesh/shar/locserver"
)

// services is what runs above one life of the station: names, the ways out of the
// mesh, and a group. A new ID starts them all afresh.
type services struct {
	*incarnation
	resolver  names.Resolver
	claim     names.Claim // belongs to the loop
	claimBell chan struct{}
	group     atomic.Pointer[groups.Group]

	aboutName, aboutDNS, aboutGroup, aboutExits netwatch.Warnings
}

func newServices(d *Daemon, id shar.ID) *services {
	s := &services{incarnation: newIncarnation(d, id), claimBell: make(chan struct{}, 1)}
	s.resolver.Mesh = s.incarnation
	s.claim = names.Claim{Name: d.cfg.Name, Wake: func() { trySend(s.claimBell, struct{}{}) }}
	return s
}

func (s *services) onChanged(key locserver.Key) {
	s.claim.Changed(key)
	trySend(s.listeners[key], struct{}{})
}

// runServices returns once the context has ended and the services have taken
// their leave, for which they need the loop.
func (d *Daemon) runServices(ctx context.Context) {
	for ctx.Err() == nil {
		d.services.Load().run(ctx)
	}
}

func (s *services) run(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.over, cancel)()
	// After a change of ID, the loop is free only once the new addresses are there.
	if s.daemon.ask(ctx, func(time.Duration) { s.claim.Station = s.station }) != nil {
		return
	}
	cfg, log := s.daemon.cfg, s.daemon.log
	var running sync.WaitGroup
	if cfg.Name != "" {
		running.Go(func() { s.runClaim(ctx) })
	}
	serving, warnings := (&names.Server{Resolver: &s.resolver, Plan: cfg.Plan, Clients: cfg.Advertise}).Start(ctx)
	if s.aboutDNS.Set(log, warnings); len(serving) > 0 {
		running.Go(func() { names.Register(ctx, s.daemon.device.Name(), serving, log) })
	}
	if len(cfg.Advertise) > 0 || cfg.AcceptRoutes || cfg.Gateway != "" || cfg.UseGateway {
		running.Go(func() { runExits(ctx, s) })
	}
	if cfg.Group != "" {
		if g, err := groups.Open(s.incarnation, cfg.Plan, cfg.Group, cfg.Name); err != nil {
			s.aboutGroup.Set(log, []string{err.Error()})
		} else {
			s.group.Store(g)
			running.Go(func() { g.Run(ctx) })
		}
	}
	<-ctx.Done()
	running.Wait()
}

// warnings is for the loop.
func (s *services) warnings() (list []string) {
	s.claim.Recheck()
	for _, w := range []*netwatch.Warnings{&s.aboutName, &s.aboutDNS, &s.aboutExits, &s.aboutGroup} {
		list = append(list, w.List()...)
	}
	return list
}

// findName takes a name with or without the zone.
func (d *Daemon) findName(ctx context.Context, name string) (shar.ID, error) {
	name = strings.TrimSuffix(strings.TrimSuffix(name, "."), ".shar")
	if id, err := shar.ParseID(name); err == nil {
		return id, nil
	}
	if id := d.services.Load().resolver.Resolve(ctx, name); id != 0 {
		return id, nil
	}
	return 0, fmt.Errorf("no node that answers is named %q: check the name, or give the node's ID or mesh address", name)
}

func (h handler) Members(context.Context) ([]control.Member, error) {
	switch g := h.services.Load().group.Load(); {
	case g != nil:
		return g.Members(), nil
	case h.cfg.Group == "":
		return nil, errors.New("this node is in no group: start the daemon with --group NAME")
	}
	return nil, errors.New("this node has not joined its group: see 'shard status' for warnings")
}

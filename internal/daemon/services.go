package daemon

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/groups"
	"github.com/shar-mesh/shar/internal/service/names"
	"github.com/shar-mesh/shar/internal/service/offers"
)

// services is what runs above one incarnation of the node: names, the ways out of
// the mesh, and a group. A new ID starts them all afresh.
type services struct {
	*node.Incarnation
	daemon  *Daemon
	names   *names.Service
	group   atomic.Pointer[groups.Group]
	outside atomic.Pointer[offers.Table]

	aboutDNS, aboutGroup, aboutExits netwatch.Warnings
}

func (d *Daemon) newServices(self *node.Incarnation) (run func(context.Context)) {
	s := &services{Incarnation: self, daemon: d, names: names.NewService(self, d.cfg.Name, d.cfg.Plan, d.log)}
	d.services.Store(s)
	return s.run
}

func (s *services) run(ctx context.Context) {
	cfg, log := s.daemon.cfg, s.daemon.log
	var running sync.WaitGroup
	running.Go(func() { s.names.Run(ctx) })
	if cfg.Userspace { // There is no address for DNS to be served on, and no route to set.
		s.runGroup(ctx)
		running.Wait()
		return
	}
	serving, warnings := (&names.Server{Resolver: &s.names.Resolver, Plan: cfg.Plan, Clients: cfg.Advertise}).Start(ctx)
	if s.aboutDNS.Set(log, warnings); len(serving) > 0 {
		running.Go(func() { names.Register(ctx, s.daemon.device.Name(), serving, log) })
	}
	if len(cfg.Advertise) > 0 || cfg.AcceptRoutes || cfg.Gateway != "" || cfg.UseGateway {
		running.Go(func() { runExits(ctx, s) })
	}
	s.runGroup(ctx)
	running.Wait()
}

// runGroup keeps the node in its group, if it has one, until the context ends.
func (s *services) runGroup(ctx context.Context) {
	d := s.daemon
	if d.cfg.Group == "" {
		return
	}
	g, err := groups.Open(s.Incarnation, d.userspace, d.cfg.Plan, d.cfg.Group, d.cfg.Name)
	if err != nil {
		s.aboutGroup.Set(d.log, []string{err.Error()})
		return
	}
	s.group.Store(g)
	g.Run(ctx)
}

// warnings is for the loop.
func (s *services) warnings() []string {
	return slices.Concat(s.names.Warnings(), s.aboutDNS.List(), s.aboutExits.List(), s.aboutGroup.List())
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

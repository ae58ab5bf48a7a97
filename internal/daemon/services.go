package daemon

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/names"
	"github.com/shar-mesh/shar/internal/service/offers"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// services is what runs above one incarnation of the node: names, the ways out of
// the mesh, and a group. A new ID starts them all afresh.
type services struct {
	*node.Incarnation
	daemon    *Daemon
	names     *names.Service
	group     membership //nolint:unused,nolintlint // The lean build has no groups.
	multicast atomic.Pointer[carrying]
	outside   atomic.Pointer[offers.Table]

	registration names.Registration
	hostRelay    names.HostRelay
	gatewayRelay *names.GatewayRelay
	servesDNS    bool // set before the exits run

	aboutDNS, aboutGroup, aboutExits, aboutMulticast warnings.Current
}

func (d *Daemon) newServices(self *node.Incarnation) (run func(context.Context)) {
	s := &services{Incarnation: self, daemon: d, names: names.NewService(self, d.cfg.Name, d.cfg.Plan, d.log)}
	s.hostRelay.Plan, s.hostRelay.Log = d.cfg.Plan, d.log
	s.gatewayRelay = names.NewGatewayRelay(d.cfg.Plan, self.Self(), d.log)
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
	server := &names.Server{Resolver: &s.names.Resolver, Plan: cfg.Plan, Clients: cfg.Advertise}
	if cfg.Gateway != "" {
		server.Relay = &s.hostRelay
	} else if cfg.UseGateway {
		server.Relay = s.gatewayRelay
	}
	if s.daemon.guests != nil {
		server.IsGuest = s.daemon.guests.Has
	}
	serving, warnings := server.Start(ctx)
	s.aboutDNS.Set(log, warnings)
	if s.servesDNS = len(serving) > 0; s.servesDNS {
		running.Go(func() { s.registration.Run(ctx, s.daemon.device.Name(), serving, log) })
	}
	if len(cfg.Advertise) > 0 || cfg.AcceptRoutes || cfg.Gateway != "" || cfg.UseGateway || cfg.Guests != "" {
		running.Go(func() { runExits(ctx, s) })
	}
	if len(cfg.Multicast) > 0 {
		running.Go(func() { s.runMulticast(ctx) })
	}
	s.runGroup(ctx)
	running.Wait()
}

// warnings is for the loop.
func (s *services) warnings() []string {
	return slices.Concat(s.names.Warnings(), s.aboutDNS.List(), s.registration.Warnings.List(), s.aboutExits.List(),
		s.hostRelay.Warnings.List(), s.gatewayRelay.Warnings.List(), s.aboutGroup.List(), s.multicastWarnings())
}

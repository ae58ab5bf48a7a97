package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/service/offers"
	"github.com/shar-mesh/shar/locserver"
)

// exits keeps the ways out of the mesh, ours and others', in line with the host.
// Whatever changes, one pass on the watcher's goroutine works everything out anew.
type exits struct {
	*services
	forwarder router.Forwarder
	fallback  router.Default
	table     *offers.Table

	mu                 sync.Mutex
	networks, gateways []offers.Provider
	checked            error // by --gateway-check
}

var errUnchecked = errors.New("it has not been checked yet")

func runExits(ctx context.Context, s *services) {
	d, cfg := s.daemon, s.daemon.cfg
	watcher, err := netwatch.Open(true)
	if err != nil {
		s.aboutExits.Set(d.log, []string{err.Error()})
		return
	}
	e := &exits{services: s, fallback: router.Default{Device: d.device.Name(), Port: uint16(cfg.Port)}}
	e.forwarder.Sharing = router.Sharing{
		Device: d.device.Name(), MTU: cfg.MTU, Mesh: []netip.Prefix{cfg.Plan.IPv4Prefix(), cfg.Plan.IPv6Prefix()},
		Networks: cfg.Advertise, Uplink: cfg.Gateway,
	}
	for _, peer := range cfg.Peers {
		e.fallback.PeerPorts = append(e.fallback.PeerPorts, peer.Port)
	}
	change := func(f func()) {
		e.mu.Lock()
		defer e.mu.Unlock()
		f()
		watcher.Poke()
	}
	var running sync.WaitGroup
	if cfg.AcceptRoutes {
		running.Go(func() {
			offers.Track(ctx, s.Incarnation, offers.NetworksKey, offers.Encode(cfg.Advertise), func(live []offers.Provider) { change(func() { e.networks = live }) })
		})
	}
	if cfg.UseGateway {
		running.Go(func() {
			offers.Track(ctx, s.Incarnation, offers.GatewaysKey, nil, func(live []offers.Provider) { change(func() { e.gateways = live }) })
		})
	}
	if cfg.GatewayCheck != "" {
		e.checked = errUnchecked
		running.Go(func() {
			router.Check(ctx, cfg.Gateway, cfg.GatewayCheck, func(err error) { change(func() { e.checked = err }) })
		})
	}
	watcher.Poke()
	watcher.Start(e.pass)
	<-ctx.Done()
	running.Wait()
	watcher.Close()

	var offered []locserver.Key
	if len(cfg.Advertise) > 0 {
		offered = append(offered, offers.NetworksKey)
	}
	if cfg.Gateway != "" {
		offered = append(offered, offers.GatewaysKey)
	}
	directory.Withdraw(s.Incarnation, offered...)
	if err := errors.Join(e.forwarder.Close(), e.fallback.Close(), d.device.SetRoutes(nil)); err != nil {
		d.log.Warn("cannot undo all routing", "error", err)
	}
}

func (e *exits) pass() error {
	d, cfg := e.daemon, e.daemon.cfg
	in := offers.Inputs{Plan: cfg.Plan, Self: e.Self(), Peers: d.node.PeerAddresses()}
	e.mu.Lock()
	in.Networks, in.Gateways = e.networks, slices.DeleteFunc(slices.Clone(e.gateways), func(p offers.Provider) bool {
		return cfg.PinnedID != 0 && p.ID != cfg.PinnedID || cfg.PinnedName != "" && p.Name != cfg.PinnedName
	})
	checked := e.checked
	e.mu.Unlock()
	var err error
	if in.Local, err = router.LocalNetworks(d.device.Name()); err != nil {
		return err
	}
	var warnings []string
	var errs []error
	if len(cfg.Advertise) > 0 || cfg.Gateway != "" {
		// Without the filter, nothing is offered or let through.
		if err := e.forwarder.Apply(); err != nil {
			errs = append(errs, err)
		} else {
			in.Advertised, in.IsGateway = cfg.Advertise, cfg.Gateway != ""
		}
	}
	table := offers.Build(in, e.table)
	e.SetOutside(table)
	e.outside.Store(table)
	if len(cfg.Advertise) > 0 {
		e.Announce(offers.NetworksKey, offers.Encode(in.Advertised))
	}
	if cfg.Gateway != "" {
		warnings = e.offerUplink(in.IsGateway, checked)
	}
	if e.table == nil || !slices.Equal(table.Routes, e.table.Routes) {
		_ = d.device.SetRoutes(table.Routes) // The device warns, and tries again.
	}
	if cfg.UseGateway {
		errs = append(errs, e.fallback.Apply(table.Gateway.Prefixes))
		if table.Gateway.ID == 0 {
			warnings = append(warnings, "no gateway is in use, so outside traffic takes the host's own routes: see 'shard gateways'")
		} else if e.table == nil || table.Gateway.ID != e.table.Gateway.ID {
			d.log.Info("using a gateway", "id", table.Gateway.ID, "hops", table.Gateway.Hops)
		}
	}
	e.table = table
	if err = errors.Join(errs...); err != nil {
		warnings = append(warnings, err.Error())
	}
	e.aboutExits.Set(d.log, append(warnings, table.Refusals...))
	return err
}

// offerUplink announces or withdraws this node as a gateway.
func (e *exits) offerUplink(forwarding bool, checked error) (warnings []string) {
	cfg := e.daemon.cfg
	defaults, err := router.UplinkRoutes(cfg.Gateway)
	if err == nil && checked != nil && !errors.Is(checked, errUnchecked) {
		err = fmt.Errorf("%s does not answer", cfg.GatewayCheck)
	}
	if err != nil {
		warnings = []string{fmt.Sprintf("the uplink %s is not shared, because %v: it is offered as soon as it works", cfg.Gateway, err)}
	}
	if err != nil || checked != nil || !forwarding {
		defaults = nil
	}
	e.Announce(offers.GatewaysKey, offers.Encode(defaults))
	return warnings
}

func (h handler) Gateways(ctx context.Context) (list []control.Gateway, err error) {
	survey := offers.Survey(ctx, h.services.Load().Incarnation, offers.GatewaysKey)
	table := h.services.Load().outside.Load()
	for _, p := range survey {
		g := control.Gateway{ID: p.ID, Name: p.Name, Alive: p.Alive, InUse: table != nil && table.Gateway.ID == p.ID, Hops: p.Hops, RTTMs: milliseconds(p.RTT)}
		for _, prefix := range p.Prefixes {
			g.IPv4, g.IPv6 = g.IPv4 || prefix.Addr().Is4(), g.IPv6 || prefix.Addr().Is6()
		}
		list = append(list, g)
	}
	return list, ctx.Err()
}

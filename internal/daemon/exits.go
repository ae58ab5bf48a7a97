package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/service/names"
	"github.com/shar-mesh/shar/internal/service/offers"
	"github.com/shar-mesh/shar/locserver"
)

// exits keeps the ways out of the mesh, ours and others', in line with the host.
// Whatever changes, one pass on the watcher's goroutine works everything out anew.
type exits struct {
	*services
	forwarder       router.Forwarder
	fallback        router.Default
	table           *offers.Table
	demand          *offers.Demand // nil unless the node offers something
	renewResolvConf func()

	mu                 sync.Mutex
	networks, gateways []offers.Provider
	checked            error // by --gateway-check
}

// retryInUse is how often forwarding is tried while packets need it. That finds the
// obstacles of which the kernel gives no notice.
const retryInUse = time.Second

var errUnchecked = errors.New("it has not been checked yet")

func runExits(ctx context.Context, s *services) {
	d, cfg := s.daemon, s.daemon.cfg
	e := &exits{services: s}
	watcher, err := router.Watch(e.forwarder.FirewallChanged)
	if err != nil {
		s.aboutExits.Set(d.log, []string{err.Error()})
		return
	}
	writer := d.device.NewWriter()
	e.fallback.Node = router.Node{Device: d.device.Name(), Port: uint16(cfg.Port), Plan: cfg.Plan, ID: s.Self()}
	e.forwarder.Sharing = router.Sharing{
		Node: e.fallback.Node, MTU: cfg.MTU, Uplink: cfg.Gateway, Guests: cfg.Guests,
		Inject: func(packet []byte) { _, _ = writer.Write(packet) }, // The trial then fails.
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
		changes := s.Announce(offers.NetworksKey, offers.Encode(cfg.Advertise)) // before any pass adds the guests
		running.Go(func() {
			offers.Track(ctx, s.Incarnation, offers.NetworksKey, changes, func(live []offers.Provider) { change(func() { e.networks = live }) })
		})
	}
	if d.guests != nil {
		running.Go(func() { d.guests.Run(ctx, s.Incarnation, watcher.Poke) })
	}
	if e.offersNetworks() || cfg.Gateway != "" {
		e.demand = offers.NewDemand()
		running.Go(func() { e.demand.Follow(ctx, retryInUse, watcher.Poke) })
	}
	if cfg.UseGateway {
		e.renewResolvConf = watcher.FollowFile(names.ResolvConf)
		running.Go(func() { s.gatewayRelay.Run(ctx, watcher.Poke) })
		running.Go(func() {
			offers.Track(ctx, s.Incarnation, offers.GatewaysKey, s.Announce(offers.GatewaysKey, nil), func(live []offers.Provider) { change(func() { e.gateways = live }) })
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
	if e.offersNetworks() {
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

func (e *exits) offersNetworks() bool {
	return len(e.daemon.cfg.Advertise) > 0 || e.daemon.guests != nil
}

func (e *exits) pass() error {
	d, cfg := e.daemon, e.daemon.cfg
	in := offers.Inputs{Plan: cfg.Plan, Self: e.Self(), Peers: d.node.PeerAddresses(), Demand: e.demand}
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
	if d.guests != nil {
		e.forwarder.GuestNetworks = d.guests.Networks()
	}
	e.forwarder.Networks = slices.Concat(cfg.Advertise, e.forwarder.GuestNetworks)
	var troubles []error
	var forwarding error
	if e.demand != nil {
		// Without the filter, nothing is offered or let through.
		if forwarding = e.forwarder.Apply(); forwarding == nil {
			in.Advertised, in.IsGateway = e.forwarder.Networks, cfg.Gateway != ""
		}
	}
	table := offers.Build(in, e.table)
	e.SetOutside(table)
	e.outside.Store(table)
	if e.offersNetworks() {
		troubles = append(troubles, e.offerNetworks(forwarding))
	}
	if cfg.Gateway != "" {
		troubles = append(troubles, e.offerUplink(forwarding, checked))
	}
	if e.table == nil || !slices.Equal(table.Routes, e.table.Routes) {
		_ = d.device.SetRoutes(table.Routes) // The device warns, and tries again.
	}
	if cfg.UseGateway {
		troubles = append(troubles, e.useGateway(table, in.Peers))
	}
	e.table = table
	var warnings []string
	var retry error
	for _, err := range troubles {
		if err != nil {
			warnings = append(warnings, err.Error())
		}
		if router.IsUnwatched(err) {
			retry = err
		}
	}
	e.aboutExits.Set(d.log, append(warnings, table.Refusals...))
	return retry
}

// offerNetworks announces the advertised networks. One that fails its trial is still
// offered, since a firewall may let just a few hosts or ports through.
func (e *exits) offerNetworks(forwarding error) error {
	if forwarding != nil {
		e.Announce(offers.NetworksKey, nil)
		return fmt.Errorf("the advertised networks are not shared, because the daemon %w", forwarding)
	}
	e.Announce(offers.NetworksKey, offers.Encode(e.forwarder.Networks))
	if network, err := e.forwarder.TryNetworks(); err != nil {
		return fmt.Errorf("%s is advertised, but %w", network, err)
	}
	return nil
}

// offerUplink announces or withdraws this node as a gateway.
func (e *exits) offerUplink(forwarding, checked error) (err error) {
	cfg := e.daemon.cfg
	var defaults []netip.Prefix
	if forwarding != nil {
		err = fmt.Errorf("the daemon %w", forwarding)
	} else {
		defaults, err = e.forwarder.TryUplink()
	}
	if len(defaults) > 0 && checked != nil {
		if defaults = nil; !errors.Is(checked, errUnchecked) {
			err = &router.Obstacle{Cause: cfg.GatewayCheck + " does not answer", Remedy: "mend the uplink, or name another host with --gateway-check"}
		}
	}
	e.Announce(offers.GatewaysKey, offers.Encode(defaults))
	switch {
	case err == nil:
		return nil
	case len(defaults) > 0:
		return fmt.Errorf("the uplink %s is shared for IPv4 only, because %w", cfg.Gateway, err)
	}
	return fmt.Errorf("the uplink %s is not shared, because %w", cfg.Gateway, err)
}

// useGateway sends the host's outside traffic and its queries to the gateway, if there is one.
func (e *exits) useGateway(table *offers.Table, peers []netip.Addr) (trouble error) {
	d, gateway := e.daemon, table.Gateway
	use := router.Use{Defaults: gateway.Prefixes, Peers: peers, Networks: slices.Concat(d.cfg.Advertise, table.Routes)}
	e.renewResolvConf()
	tunnel := e.fallback.Tunnel(use.Defaults)
	switch {
	case gateway.ID == 0:
		trouble = &router.Obstacle{Cause: "no gateway is in use, so outside traffic takes the host's own routes", Remedy: "see 'shard gateways'"}
	case tunnel != "":
		trouble = &router.Obstacle{
			Cause:  fmt.Sprintf("outside traffic takes %s, whose routes come before the gateway's", tunnel),
			Remedy: "if that is a VPN that you do not want, stop it",
		}
		// The tunnel's own packets may use the gateway, unless the mesh runs through the tunnel.
		if len(d.cfg.Peers) > 0 {
			use.Defaults = nil
		}
	case e.table == nil || gateway.ID != e.table.Gateway.ID:
		d.log.Info("using a gateway", "id", gateway.ID, "hops", gateway.Hops)
	}
	if tunnel != "" {
		gateway = offers.Provider{} // Queries stay in the VPN too.
	}
	e.gatewayRelay.Use(gateway.ID, gateway.Watch)
	resolves := gateway.ID != 0 && e.servesDNS && e.gatewayRelay.Works()
	if e.registration.SetEverything(resolves); resolves {
		use.Resolvers = names.Replaceable(&d.cfg.Plan)
	}
	if err := e.fallback.Apply(use); err != nil {
		return fmt.Errorf("the gateway may not work, because the daemon %w", err)
	}
	return trouble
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

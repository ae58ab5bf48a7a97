package guests

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/internal/service/directory"
)

// tenure is one incarnation's time as the guests' router. Whatever changes, one pass
// on the watcher's goroutine works everything out anew.
type tenure struct {
	*Server
	mesh    directory.Mesh
	changed func()

	claimed  netip.Prefix
	unclaim  context.CancelFunc
	claiming sync.WaitGroup
	lost     chan netip.Prefix // to a lower ID
	theirs   []netip.Prefix

	advertisedOn    outlet
	stopAdvertising func()
}

// outlet is a link as advertisements describe it. The zero value is none.
type outlet struct{ index, mtu int }

func (t *tenure) pass(ctx context.Context) error {
	self := t.mesh.Self()
	if !t.Plan.IPv4(self).IsValid() {
		return fmt.Errorf("node %d has no IPv4 address: give it an ID up to %d", self, t.Plan.MaxIPv4ID())
	}
	link, err := t.hold(ctx)
	if err != nil {
		return err
	}
	last := t.leases.network // Only this goroutine replaces the table.
	ipv4, err := t.choose(link, last)
	if err != nil {
		return err
	}
	ipv6, mtu := ipv6Network(self), min(t.MTU, link.Attrs().MTU)
	router := func(p netip.Prefix) netip.Prefix { return netip.PrefixFrom(routerOf(p), p.Bits()) }
	set, err := setAddresses(link, []netip.Prefix{router(ipv4), router(ipv6), linkLocal}, last)
	if err != nil {
		return fmt.Errorf("the addresses of %s cannot be set (%w): run with sudo", t.Interface, err)
	}
	t.claim(ctx, ipv4)
	networks, on := []netip.Prefix{ipv4}, outlet{}
	if slices.Contains(set, linkLocal) {
		networks, on = append(networks, ipv6), outlet{link.Attrs().Index, mtu}
	}
	t.publish(networks, settings{t.Plan.IPv4(self), mtu})
	return t.advertiseOn(on)
}

// choose keeps the IPv4 network that the guests have, unless it is somebody else's.
func (t *tenure) choose(link netlink.Link, last netip.Prefix) (netip.Prefix, error) {
	for len(t.lost) > 0 {
		t.theirs = append(t.theirs, <-t.lost)
	}
	taken, err := t.otherNetworks(link, last)
	if err != nil {
		return last, err
	}
	taken = slices.Concat(taken, t.theirs, t.Advertised, []netip.Prefix{t.Plan.IPv4Prefix()})
	if last.IsValid() && !slices.ContainsFunc(taken, last.Overlaps) {
		return last, nil
	}
	if next := ipv4Network(t.mesh.Self(), taken); next.IsValid() {
		return next, nil
	}
	return last, fmt.Errorf("the host's routes and the mesh leave no room in %v: free a /24 there", ipv4Pools)
}

// claim replaces the claim on an earlier network. One is kept while the cable is out,
// since the guests keep their leases.
func (t *tenure) claim(ctx context.Context, network netip.Prefix) {
	if network == t.claimed {
		return
	}
	if t.unclaim != nil {
		t.unclaim()
		t.claiming.Wait()
	}
	ctx, t.unclaim = context.WithCancel(ctx)
	t.claimed = network
	mayMove := len(t.theirs) < maxMoves
	t.claiming.Go(func() {
		switch winner := claim(ctx, t.mesh, network); {
		case winner == 0:
		case mayMove:
			t.Log.Info("another node has the guests' network, so they get another", "network", network, "node", winner)
			t.lost <- network
			t.poke()
		default:
			t.Log.Warn("another node claims every network that the guests get, so they keep this one", "network", network, "node", winner)
		}
	})
}

// publish starts DHCP for some networks, or with none stops it.
func (t *tenure) publish(networks []netip.Prefix, s settings) {
	t.mu.Lock()
	same := slices.Equal(networks, t.networks)
	t.networks, t.settings = networks, s
	if len(networks) > 0 && networks[0] != t.leases.network {
		t.leases = newLeases(networks[0], time.Now())
		t.leases.unsaved = true
		t.saveSoon()
	}
	t.mu.Unlock()
	if same {
		return
	}
	if t.changed(); len(networks) > 0 {
		t.Log.Info("serving guests", "interface", t.Interface, "networks", networks)
	}
}

func (t *tenure) advertiseOn(on outlet) (err error) {
	if on == t.advertisedOn {
		return nil
	}
	if t.stopAdvertising != nil {
		t.stopAdvertising()
	}
	t.advertisedOn, t.stopAdvertising = outlet{}, nil
	if on.index == 0 {
		return nil
	}
	self := t.mesh.Self()
	if t.stopAdvertising, err = advertise(on.index, ipv6Network(self), settings{t.Plan.IPv6(self), on.mtu}); err != nil {
		return fmt.Errorf("router advertisements cannot be sent (%w): run with sudo, or grant CAP_NET_RAW too", err)
	}
	t.advertisedOn = on
	return nil
}

// withdraw stops serving, and takes the addresses off the interface.
func (t *tenure) withdraw() {
	t.publish(nil, settings{})
	_ = t.advertiseOn(outlet{}) // Stopping cannot fail.
	if link, err := netlink.LinkByName(t.Interface); err == nil {
		_, _ = setAddresses(link, nil, t.leases.network) // They may have just gone with it.
	}
}

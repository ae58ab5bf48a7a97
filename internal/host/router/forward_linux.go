package router

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
)

// Forwarder forwards between the mesh and what a node shares. Only FirewallChanged
// may be called from another goroutine.
type Forwarder struct {
	Sharing

	table    table
	policy   policy
	answers  [2]answers // by family
	reloaded atomic.Bool
}

// Apply sets up the filter, and only then turns forwarding on.
func (f *Forwarder) Apply() error {
	f.table.name, f.policy.port = sharingPrefix+f.Device, f.Port
	links, err := net.Interfaces()
	routes, routesErr := hostRoutes()
	if err := errors.Join(err, routesErr); err != nil {
		return err
	}
	if err := f.table.apply(f.plan(links, routes)); err != nil || f.Uplink == "" {
		return err
	}
	var errs []error
	for _, family := range families {
		errs = append(errs, f.steer(family, routes))
	}
	return errors.Join(errs...)
}

// plan works out the filter, and the settings to raise: for IPv4 those of the
// interfaces concerned, and for IPv6, which has one switch, only if it is needed.
func (f *Forwarder) plan(links []net.Interface, routes []hostRoute) *ruleset {
	next, filter := f.table.next(), filter{Sharing: &f.Sharing}
	next.changed.claim(ipv4Forwarding(f.Device))
	ipv6 := slices.Contains(next.changed, ipv6Forwarding) || slices.ContainsFunc(f.Networks, func(p netip.Prefix) bool { return p.Addr().Is6() })
	for _, link := range links {
		concerned := link.Name == f.Uplink || slices.Contains(next.changed, ipv4Forwarding(link.Name))
		for _, r := range routes {
			if r.LinkIndex != link.Index || r.Table == f.policy.id() {
				continue
			}
			ipv6 = ipv6 || link.Name == f.Uplink && r.prefix.Contains(inet6.outside)
			for _, network := range f.Networks {
				concerned = concerned || r.prefix.Overlaps(network)
				if link.Name == f.Uplink && !r.isWide() && r.prefix.Overlaps(network) {
					filter.onUplink = append(filter.onUplink, network)
				}
			}
		}
		if concerned && link.Name != f.Device && next.changed.claim(ipv4Forwarding(link.Name)) {
			filter.opened = append(filter.opened, link.Name)
		}
	}
	if ipv6 && (slices.Contains(next.changed, ipv6Forwarding) || ipv6Forwarding.isLow()) {
		// A router ignores advertisements unless told otherwise, and would lose its uplink.
		for _, link := range links {
			if link.Name != f.Guests { // No guest is to become our router.
				next.changed.claim(acceptRA(link.Name))
			}
		}
		filter.openedIPv6 = next.changed.claim(ipv6Forwarding)
	}
	if filter.openedIPv6 || len(filter.opened) > 0 {
		filter.bridges = bridges()
	}
	filter.addTo(next)
	f.addCounters(next)
	return next
}

func bridges() (names []string) {
	links, _ := netlink.LinkList() // The change that interrupted it causes another pass.
	for _, link := range links {
		if link.Type() == "bridge" {
			names = append(names, link.Attrs().Name)
		}
	}
	return names
}

// steer gives the mesh's packets the uplink's default route, where the host itself
// prefers another.
func (f *Forwarder) steer(family family, routes []hostRoute) error {
	uplink, _ := net.InterfaceByName(f.Uplink) // TryUplink reports its absence.
	var through *hostRoute
	onlyOne := true
	for _, r := range routes {
		switch {
		case uplink == nil || r.prefix != family.all || r.Table == f.policy.id():
		case r.LinkIndex != uplink.Index:
			onlyOne = onlyOne && !r.inMain()
		case through == nil || r.inMain() && !through.inMain():
			through = &r
		}
	}
	if through == nil || onlyOne && through.inMain() {
		return f.policy.apply(family, nil, nil)
	}
	var rules []*netlink.Rule
	for _, lookup := range []func(*netlink.Rule){f.policy.specificRoutes, f.policy.ourTable} {
		// The second kind is for reverse-path filters, some of which name no interface.
		rules = append(rules, f.policy.rule(family, lookup, arrivingOn(f.Device)), f.policy.rule(family, lookup, from(f.mesh()[family.index])))
	}
	return f.policy.apply(family, rules, &netlink.Route{
		LinkIndex: through.LinkIndex, Gw: through.Gw, Via: through.Via, Scope: through.Scope, Flags: through.Flags & int(netlink.FLAG_ONLINK),
	})
}

// Close puts the settings back, and then removes the filter.
func (f *Forwarder) Close() error { return errors.Join(f.policy.remove(), f.table.remove()) }

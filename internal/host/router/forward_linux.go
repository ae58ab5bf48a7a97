package router

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
)

// Forwarder forwards between the mesh and what a node shares.
type Forwarder struct {
	Sharing

	mu     sync.Mutex
	filter *filter   // as it was last installed
	guard  io.Closer // puts the filter back when a firewall's reload flushes it
}

// Apply sets up the filter, and only then turns forwarding on.
func (f *Forwarder) Apply() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	next, err := f.plan()
	if err != nil {
		return err
	}
	if f.guard == nil {
		f.guard, err = watchTables(f.reinstall)
	}
	if err == nil && (!reflect.DeepEqual(next, f.filter) || !next.present()) {
		err = next.install()
	}
	if err != nil {
		return fmt.Errorf("cannot set up nftables (%w): the kernel needs nf_tables with NAT and connection tracking", err)
	}
	f.filter = next
	return next.changed.raise()
}

// plan works out the filter, and the settings to raise: for IPv4 those of the
// interfaces concerned, and for IPv6, which has one switch, only if it is needed.
func (f *Forwarder) plan() (*filter, error) {
	links, err := net.Interfaces()
	routes, routesErr := mainRoutes()
	if err := errors.Join(err, routesErr); err != nil {
		return nil, err
	}
	next := &filter{Sharing: f.Sharing}
	if f.filter != nil {
		next.changed = slices.Clone(f.filter.changed)
	}
	next.changed.claim(ipv4Forwarding(f.Device))
	ipv6 := slices.Contains(next.changed, ipv6Forwarding) || slices.ContainsFunc(f.Networks, func(p netip.Prefix) bool { return p.Addr().Is6() })
	for _, link := range links {
		concerned := link.Name == f.Uplink || slices.Contains(next.changed, ipv4Forwarding(link.Name))
		for _, r := range routes[link.Index] {
			ipv6 = ipv6 || link.Name == f.Uplink && r.Bits() == 0 && r.Addr().Is6()
			for _, network := range f.Networks {
				concerned = concerned || r.Overlaps(network)
				if link.Name == f.Uplink && r.Bits() > 0 && r.Overlaps(network) {
					next.onUplink = append(next.onUplink, network)
				}
			}
		}
		if concerned && link.Name != f.Device && next.changed.claim(ipv4Forwarding(link.Name)) {
			next.opened = append(next.opened, link.Name)
		}
	}
	if ipv6 && (slices.Contains(next.changed, ipv6Forwarding) || ipv6Forwarding.isLow()) {
		// A router ignores advertisements unless told otherwise, and would lose its uplink.
		for _, link := range links {
			next.changed.claim(acceptRA(link.Name))
		}
		next.openedIPv6 = next.changed.claim(ipv6Forwarding)
	}
	return next, nil
}

func (f *Forwarder) reinstall() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.filter != nil && !f.filter.present() {
		_ = f.filter.install() // The next Apply tries again, and reports.
	}
}

// Close puts the settings back, and then removes the filter.
func (f *Forwarder) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := f.filter
	if f.guard != nil {
		f.guard.Close()
	}
	if f.filter, f.guard = nil, nil; last == nil {
		return nil
	}
	return last.undo()
}

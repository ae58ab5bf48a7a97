package router

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
)

const ipv6Forwarding = "ipv6/conf/all/forwarding"

// Forwarder forwards between the mesh and what a node shares.
type Forwarder struct {
	Sharing

	changed map[string]string // the earlier value of each setting that we changed
	order   []string
	filter  *filter // as it was last installed
}

func ipv4Forwarding(link string) string { return "ipv4/conf/" + link + "/forwarding" }

func setting(name string) string {
	value, _ := os.ReadFile("/proc/sys/net/" + name) // What is absent needs no change.
	return strings.TrimSpace(string(value))
}

func write(name, value string) error { return os.WriteFile("/proc/sys/net/"+name, []byte(value), 0) }

// change replaces one value of a setting, and leaves any other alone.
func (f *Forwarder) change(name, from, to string) error {
	if setting(name) != from {
		return nil
	}
	if err := write(name, to); err != nil {
		return fmt.Errorf("cannot turn forwarding on (%w): set it to %s before the daemon starts", err, to)
	}
	if f.changed == nil {
		f.changed = map[string]string{}
	}
	if f.changed[name] == "" {
		f.changed[name], f.order = from, append(f.order, name)
	}
	return nil
}

// isOurs reports whether forwarding is, or is about to be, on because of us.
func (f *Forwarder) isOurs(name string) bool { return f.changed[name] != "" || setting(name) == "0" }

// Apply sets up the filter, and only then turns forwarding on: for IPv4 on the
// interfaces concerned, and for IPv6, which has one switch, only if it is needed.
func (f *Forwarder) Apply() error {
	links, err := net.Interfaces()
	routes, routesErr := mainRoutes()
	if err := errors.Join(err, routesErr); err != nil {
		return err
	}
	next := &filter{Sharing: f.Sharing}
	ipv6 := f.changed[ipv6Forwarding] != "" || slices.ContainsFunc(f.Networks, func(p netip.Prefix) bool { return p.Addr().Is6() })
	forwarding := []string{f.Device}
	for _, link := range links {
		concerned := link.Name == f.Uplink || f.changed[ipv4Forwarding(link.Name)] != ""
		for _, r := range routes[link.Index] {
			ipv6 = ipv6 || link.Name == f.Uplink && r.Bits() == 0 && r.Addr().Is6()
			for _, network := range f.Networks {
				concerned = concerned || r.Overlaps(network)
				if link.Name == f.Uplink && r.Bits() > 0 && r.Overlaps(network) {
					next.onUplink = append(next.onUplink, network)
				}
			}
		}
		if concerned && link.Name != f.Device {
			if forwarding = append(forwarding, link.Name); f.isOurs(ipv4Forwarding(link.Name)) {
				next.opened = append(next.opened, link.Name)
			}
		}
	}
	next.openedIPv6 = ipv6 && f.isOurs(ipv6Forwarding)
	if !reflect.DeepEqual(next, f.filter) || !next.present() {
		if err := next.install(); err != nil {
			return fmt.Errorf("cannot set up nftables (%w): the kernel needs nf_tables with NAT and connection tracking", err)
		}
		f.filter = next
	}
	for _, link := range forwarding {
		if err := f.change(ipv4Forwarding(link), "0", "1"); err != nil {
			return err
		}
	}
	if !next.openedIPv6 {
		return nil
	}
	// A router ignores advertisements unless told otherwise, and would lose its uplink.
	for _, link := range links {
		if err := f.change("ipv6/conf/"+link.Name+"/accept_ra", "1", "2"); err != nil {
			return err
		}
	}
	return f.change(ipv6Forwarding, "0", "1")
}

// Close puts the settings back, and then removes the filter.
func (f *Forwarder) Close() error {
	var errs []error
	for _, name := range slices.Backward(f.order) {
		if err := write(name, f.changed[name]); !errors.Is(err, os.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	if f.filter != nil {
		errs = append(errs, f.filter.remove())
	}
	return errors.Join(errs...)
}

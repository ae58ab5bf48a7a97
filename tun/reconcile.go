package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
)

// errIPv6Off is what adding an IPv6 address gives on a host without IPv6.
var errIPv6Off = errors.New("IPv6 is disabled")

// hostRoute is a unicast route in the host's main table.
type hostRoute struct {
	prefix netip.Prefix
	index  int // of its interface
}

// managed is a set of addresses or routes on the device. Only what was once
// wanted is ever removed: what an administrator adds stays.
type managed struct{ wanted, placed []netip.Prefix }

// converge adds and removes so that the host, which has present, has wanted.
func (m *managed) converge(wanted, present []netip.Prefix, add, remove func(netip.Prefix) error) error {
	var errs []error
	placed := slices.Clone(wanted)
	for _, p := range m.placed {
		if slices.Contains(present, p) && !slices.Contains(wanted, p) {
			if err := remove(p); err != nil {
				errs, placed = append(errs, fmt.Errorf("cannot remove %s: %w", p, err)), append(placed, p)
			}
		}
	}
	for _, p := range wanted {
		if !slices.Contains(present, p) {
			if err := add(p); err != nil && !errors.Is(err, os.ErrExist) {
				errs = append(errs, fmt.Errorf("cannot add %s: %w", p, err))
			}
		}
	}
	m.placed = placed
	if len(errs) > 0 {
		return errs[0]
	}
	return nil
}

// reconcile brings the host in line with what is wanted, whoever changed it. It
// changes only what differs, so its own changes lead to one more, idle, pass.
func (d *Device) reconcile() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return os.ErrClosed
	}
	warnings, err := d.converge()
	if err != nil {
		err = fmt.Errorf("cannot set up %s: %w", d.config.Name, err)
		warnings = append(warnings, err.Error())
	}
	d.warnings.Set(d.config.Logger, warnings)
	return err
}

func (d *Device) converge() (warnings []string, err error) {
	p, link, err := d.livePort()
	if err != nil {
		return nil, err
	}
	if err := p.configure(d.config); err != nil {
		return nil, err
	}

	present, err := addressesOf(link)
	if err != nil {
		return nil, err
	}
	ipv6Off := false
	err = d.addresses.converge(d.addresses.wanted, present, func(a netip.Prefix) error {
		if err := p.addAddress(a); !errors.Is(err, errIPv6Off) {
			return err
		}
		ipv6Off = true
		return nil
	}, p.removeAddress)
	if err != nil {
		return nil, err
	}
	if ipv6Off {
		warnings = append(warnings, "IPv6 is disabled on this host, so "+p.name+" carries IPv4 only")
	}

	table, err := hostRoutes()
	if err != nil {
		return warnings, err
	}
	var wanted, routed []netip.Prefix
	for _, r := range table {
		if r.index == p.index {
			routed = append(routed, r.prefix)
		}
	}
	table = slices.DeleteFunc(table, func(r hostRoute) bool { return r.index == p.index })
	for _, a := range d.addresses.wanted {
		warning, yield := checkOverlap(a.Masked(), table)
		if warning != "" {
			warnings = append(warnings, warning)
		}
		if !yield {
			wanted = append(wanted, a.Masked())
		}
	}
	for _, r := range d.routes.wanted {
		wanted = append(wanted, r.Masked())
	}
	wanted = slices.DeleteFunc(wanted, func(r netip.Prefix) bool { return ipv6Off && r.Addr().Is6() })
	return warnings, d.routes.converge(wanted, routed, p.addRoute, p.removeRoute)
}

// livePort returns the port, after replacing it if its device was deleted.
func (d *Device) livePort() (*port, *net.Interface, error) {
	old := d.port.Load()
	if link, err := net.InterfaceByIndex(old.index); err == nil && !old.broken.Load() {
		return old, link, nil
	}
	old.Close()
	old.broken.Store(true)
	p, err := openPort(d.config)
	if err != nil {
		return nil, nil, err
	}
	d.port.Store(p)
	close(old.retired)
	link, err := net.InterfaceByIndex(p.index)
	return p, link, err
}

func newPort(d driver, name string, offloaded bool) (*port, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		d.Close()
		return nil, fmt.Errorf("%s vanished as soon as it was made: %w", name, err)
	}
	return &port{driver: d, name: name, index: link.Index, offloaded: offloaded, retired: make(chan struct{})}, nil
}

func addressesOf(link *net.Interface) ([]netip.Prefix, error) {
	addresses, err := link.Addrs()
	var prefixes []netip.Prefix
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes, err
}

// checkOverlap compares the mesh's prefix with the host's other routes. One
// that is more specific than ours wins by itself. One that covers ours would
// lose its addresses to us, so we yield: the host's networks come first.
func checkOverlap(mesh netip.Prefix, table []hostRoute) (warning string, yield bool) {
	// Anything broader is a default route, or a VPN's stand-in for one.
	const broadestNetwork = 8
	flag := "--ipv6-prefix"
	if mesh.Addr().Is4() {
		flag = "--ipv4-prefix"
	}
	for _, r := range table {
		if r.prefix.Bits() < broadestNetwork || !r.prefix.Overlaps(mesh) {
			continue
		}
		yield = r.prefix.Bits() <= mesh.Bits()
		if warning != "" && !yield {
			continue
		}
		network, lost := r.prefix.String(), r.prefix
		if link, err := net.InterfaceByIndex(r.index); err == nil {
			network += " on " + link.Name
		}
		if yield {
			lost = mesh
		}
		warning = fmt.Sprintf("the mesh prefix %s overlaps the host's network %s, so addresses in %s do not lead to the mesh: give every node another %s",
			mesh, network, lost, flag)
		if yield {
			break
		}
	}
	return warning, yield
}

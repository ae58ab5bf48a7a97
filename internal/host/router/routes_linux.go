package router

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Supported says whether this system can forward, or use a gateway.
const Supported = true

// firstRule is the priority of our first rule: just ahead of the main table's.
const firstRule = 32000

func bindTo(device string) func(_, _ string, _ syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		closed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), device) })
		return errors.Join(closed, err)
	}
}

// mainRoutes returns the prefixes that the main table routes to each interface.
func mainRoutes() (map[int][]netip.Prefix, error) {
	routes, err := netlink.RouteList(nil, netlink.FAMILY_ALL)
	byLink := map[int][]netip.Prefix{}
	for _, r := range routes {
		if p, err := netip.ParsePrefix(r.Dst.String()); err == nil && r.Type == unix.RTN_UNICAST {
			byLink[r.LinkIndex] = append(byLink[r.LinkIndex], p)
			for _, hop := range r.MultiPath {
				byLink[hop.LinkIndex] = append(byLink[hop.LinkIndex], p)
			}
		}
	}
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return mainRoutes()
	}
	return byLink, err
}

// UplinkRoutes returns the default routes that lead through an interface, one for
// each family, or why it cannot be shared.
func UplinkRoutes(uplink string) ([]netip.Prefix, error) {
	link, err := net.InterfaceByName(uplink)
	if err != nil {
		return nil, errors.New("there is no such interface")
	}
	if link.Flags&net.FlagRunning == 0 {
		return nil, errors.New("it is down, or has no carrier")
	}
	routes, err := mainRoutes()
	defaults := slices.DeleteFunc(routes[link.Index], func(p netip.Prefix) bool { return p.Bits() != 0 })
	if err == nil && len(defaults) == 0 {
		err = errors.New("no default route leads through it")
	}
	slices.SortFunc(defaults, netip.Prefix.Compare)
	return slices.Compact(defaults), err
}

// Default sends to the mesh what the host would send by its default route. That
// route stays as it is, and the daemon's own datagrams keep to it.
//
// Our route is in a table of its own, numbered after the port. It goes with the
// device, so the rules that a killed daemon leaves behind change nothing.
type Default struct {
	Device    string
	Port      uint16
	PeerPorts []uint16

	placed map[int]bool // by family
}

func (d *Default) table() int { return 1<<16 + int(d.Port) }

func (d *Default) rules(family int) (rules []*netlink.Rule) {
	add := func(step, table int) *netlink.Rule {
		r := netlink.NewRule()
		r.Family, r.Priority, r.Table = family, firstRule+step, table
		rules = append(rules, r)
		return r
	}
	own := add(0, unix.RT_TABLE_MAIN)
	own.IPProto, own.Sport = unix.IPPROTO_UDP, netlink.NewRulePortRange(d.Port, d.Port)
	// These serve the check of a peer's route, and the kernel's reverse-path filter.
	for _, port := range slices.Compact(slices.Sorted(slices.Values(append([]uint16{d.Port}, d.PeerPorts...)))) {
		peer := add(0, unix.RT_TABLE_MAIN)
		peer.IPProto, peer.Dport = unix.IPPROTO_UDP, netlink.NewRulePortRange(port, port)
	}
	add(1, unix.RT_TABLE_MAIN).SuppressPrefixlen = 0
	add(2, d.table())
	return rules
}

// Apply has the given default routes lead to the mesh, and no others.
func (d *Default) Apply(defaults []netip.Prefix) error {
	if d.placed == nil {
		d.placed = map[int]bool{}
	}
	link, err := net.InterfaceByName(d.Device)
	if err != nil {
		link, defaults = new(net.Interface), nil
	}
	var errs []error
	for family, all := range map[int]netip.Addr{unix.AF_INET: netip.IPv4Unspecified(), unix.AF_INET6: netip.IPv6Unspecified()} {
		route := &netlink.Route{LinkIndex: link.Index, Table: d.table(), Dst: &net.IPNet{IP: all.AsSlice(), Mask: net.CIDRMask(0, all.BitLen())}}
		if slices.Contains(defaults, netip.PrefixFrom(all, 0)) {
			d.placed[family] = true
			errs = append(errs, d.place(family, route))
		} else if d.placed[family] {
			d.placed[family] = false
			_ = netlink.RouteDel(route) // These fail only for what has gone already.
			for _, r := range d.rules(family) {
				_ = netlink.RuleDel(r)
			}
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("cannot route to the gateway (%w): the kernel needs policy routing, from Linux 4.17", err)
	}
	return nil
}

func (d *Default) place(family int, route *netlink.Route) error {
	var err error
	for _, r := range d.rules(family) {
		if err = netlink.RuleAdd(r); err != nil && !errors.Is(err, unix.EEXIST) {
			break
		}
	}
	if err == nil || errors.Is(err, unix.EEXIST) {
		err = netlink.RouteAdd(route)
	}
	ipv6Off := family == unix.AF_INET6 && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EAFNOSUPPORT))
	if ipv6Off || errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// Close takes the routes and rules away.
func (d *Default) Close() error { return d.Apply(nil) }

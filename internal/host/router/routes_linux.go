package router

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Supported says whether this system can forward, or use a gateway.
const Supported = true

// family is IPv4 or IPv6.
type family struct {
	index, number int
	name          string
	all           netip.Prefix
	// outside stands for the Internet in look-ups and trials. It is an address for
	// documentation, and nothing is ever sent to it.
	outside netip.Addr
}

var (
	inet4    = family{0, unix.AF_INET, "IPv4", netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.AddrFrom4([4]byte{203, 0, 113, 253})}
	inet6    = family{1, unix.AF_INET6, "IPv6", netip.PrefixFrom(netip.IPv6Unspecified(), 0), netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0x53, 0x48, 15: 1})}
	families = []family{inet4, inet6}
)

// mesh returns its prefixes, by family.
func (n *Node) mesh() []netip.Prefix {
	return []netip.Prefix{n.Plan.IPv4Prefix(), n.Plan.IPv6Prefix()}
}

func familyOf(a netip.Addr) family {
	if a.Is4() {
		return inet4
	}
	return inet6
}

func bindTo(device string) func(_, _ string, _ syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		closed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), device) })
		return errors.Join(closed, err)
	}
}

// hostRoute is one next hop of a unicast route.
type hostRoute struct {
	netlink.Route
	prefix netip.Prefix
}

func (r *hostRoute) inMain() bool { return r.Table == unix.RT_TABLE_MAIN }

// isWide is true of a default route, and of the halves that a VPN overrides one with.
func (r *hostRoute) isWide() bool { return r.prefix.Bits() < 8 }

// hostRoutes lists the routes of every table.
func hostRoutes() (list []hostRoute, err error) {
	routes, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return hostRoutes()
	}
	for _, r := range routes {
		p, err := netip.ParsePrefix(r.Dst.String())
		if err != nil || r.Type != unix.RTN_UNICAST {
			continue
		}
		if len(r.MultiPath) == 0 {
			list = append(list, hostRoute{r, p})
		}
		for _, hop := range r.MultiPath {
			r.LinkIndex, r.Gw, r.Via, r.Flags = hop.LinkIndex, hop.Gw, hop.Via, hop.Flags
			list = append(list, hostRoute{r, p})
		}
	}
	return list, err
}

// lookUp asks the kernel which way a packet would take, under all the host's rules.
func lookUp(destination netip.Addr, options netlink.RouteGetOptions) (hostRoute, bool) {
	routes, err := netlink.RouteGetWithOptions(destination.AsSlice(), &options)
	if err != nil || len(routes) == 0 {
		return hostRoute{}, false
	}
	prefix, _ := netip.ParsePrefix(routes[0].Dst.String()) // Without one it counts as wide.
	return hostRoute{routes[0], prefix}, true
}

func (r *hostRoute) linkName() string {
	if link, err := net.InterfaceByIndex(r.LinkIndex); err == nil {
		return link.Name
	}
	return "another interface"
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

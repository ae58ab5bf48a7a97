package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	clonePath = "/dev/net/tun"
	// routeMetric is above those of the kernel, DHCP clients and NetworkManager.
	routeMetric = 32000
	// What one UDP send with segmentation offload can carry, on any kernel.
	maxSendBytes    = 65000
	maxSendSegments = 64
	// queueLength packets may wait to be read. The kernel drops the rest whatever
	// their flow, and its default of 500 lets a program that sends small packets
	// cost the others theirs whenever the reader is off the processor for 2 ms.
	queueLength = 4096
)

func openPort(config Config) (*port, error) {
	// Asked for a name that an idle TUN device has, the kernel would hand us that device.
	if _, err := net.InterfaceByName(config.Name); err == nil {
		return nil, explainOpen(config.Name, unix.EBUSY)
	}
	if config.Offload {
		if d, err := openOffload(config.Name); err == nil {
			return newPort(d, config.Name, true)
		}
	}
	d, err := openWater(config.Name)
	if err != nil {
		return nil, explainOpen(config.Name, err)
	}
	return newPort(d, d.Name(), false)
}

func explainOpen(name string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV):
		return fmt.Errorf("there is no %s: run 'modprobe tun', or start the container with --device %[1]s", clonePath)
	case errors.Is(err, unix.EACCES): // The file's mode, which CAP_NET_ADMIN does not override.
		return fmt.Errorf("no privilege to open %s: run with sudo, or run 'sudo chmod 666 %[1]s' as udev does; a device still takes CAP_NET_ADMIN", clonePath)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no privilege to make the device %s: run with sudo, or grant CAP_NET_ADMIN", name)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("a device named %s already exists: stop the daemon that has it, or choose another name with --device", name)
	}
	return fmt.Errorf("cannot make the device %q (%w): choose another name with --device", name, err)
}

// configure sets what belongs to the link itself, and brings it up.
func (p *port) configure(config Config) error {
	link, err := netlink.LinkByIndex(p.index)
	if err != nil {
		return err
	}
	now := link.Attrs()
	// Have the kernel build packets whose slots fill one UDP send, and no more.
	segments := min(maxSendBytes/(config.Headroom+config.MTU+config.Tailroom), maxSendSegments)
	if p.offloaded && int(now.GSOMaxSegs) != segments {
		_ = netlink.LinkSetGSOMaxSegs(link, segments) // Without it a batch only takes two sends.
	}
	if now.TxQLen != queueLength {
		_ = netlink.LinkSetTxQLen(link, queueLength) // The default only loses more in a flood.
	}
	if now.Name == p.name && now.MTU == config.MTU && now.Flags&net.FlagUp != 0 {
		return nil
	}
	// Raising a small MTU resets IPv6, so do it with the link down.
	err = errors.Join(netlink.LinkSetDown(link), netlink.LinkSetMTU(link, config.MTU))
	if err == nil && now.Name != p.name {
		err = netlink.LinkSetName(link, p.name)
	}
	if err != nil {
		return err
	}
	// With no link-local address and no multicast, the kernel has nothing to say
	// on the device. Both are only niceties, and the first fails without IPv6.
	_ = netlink.LinkSetIP6AddrGenMode(link, nl.IN6_ADDR_GEN_MODE_NONE)
	_ = netlink.LinkSetMulticastOff(link)
	return netlink.LinkSetUp(link)
}

func (p *port) link() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: p.index, Name: p.name}}
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func (p *port) addAddress(a netip.Prefix) error {
	// The prefix's route is added apart, since it may have to yield to the host's.
	err := netlink.AddrAdd(p.link(), &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE})
	if a.Addr().Is6() && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT)) {
		return errIPv6Off
	}
	return err
}

func (p *port) removeAddress(a netip.Prefix) error {
	return netlink.AddrDel(p.link(), &netlink.Addr{IPNet: ipNet(a)})
}

func (p *port) route(prefix netip.Prefix) *netlink.Route {
	return &netlink.Route{LinkIndex: p.index, Dst: ipNet(prefix), Scope: netlink.SCOPE_LINK, Priority: routeMetric}
}

func (p *port) addRoute(prefix netip.Prefix) error    { return netlink.RouteAppend(p.route(prefix)) }
func (p *port) removeRoute(prefix netip.Prefix) error { return netlink.RouteDel(p.route(prefix)) }

func hostRoutes() ([]hostRoute, error) {
	routes, err := netlink.RouteList(nil, netlink.FAMILY_ALL)
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		err = nil // The change that interrupted it causes another pass.
	}
	var table []hostRoute
	for _, r := range routes {
		if prefix, err := netip.ParsePrefix(r.Dst.String()); err == nil && r.Type == unix.RTN_UNICAST {
			table = append(table, hostRoute{prefix, r.LinkIndex})
		}
	}
	return table, err
}

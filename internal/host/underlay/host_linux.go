package underlay

import (
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func hostLinks() ([]hostLink, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return nil, err
	}
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return nil, err
	}
	byLink := map[int][]hostAddress{}
	for _, a := range addresses {
		if ip, ok := netip.AddrFromSlice(a.IP); ok && a.Flags&unix.IFA_F_DADFAILED == 0 {
			tentative := a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_OPTIMISTIC) == unix.IFA_F_TENTATIVE
			byLink[a.LinkIndex] = append(byLink[a.LinkIndex], hostAddress{ip.Unmap(), tentative})
		}
	}
	list := make([]hostLink, len(links))
	for i, link := range links {
		a := link.Attrs()
		if a.RawFlags&unix.IFF_RUNNING != 0 {
			a.Flags |= net.FlagRunning
		}
		list[i] = hostLink{net.Interface{Index: a.Index, Name: a.Name, MTU: a.MTU, Flags: a.Flags}, a.MasterIndex != 0, byLink[a.Index]}
	}
	return list, nil
}

// isWireless takes the word of an alias. It asks the kernel in two ways, because
// /sys may show another namespace's interfaces, and the old wireless ioctls may be absent.
func isWireless(name string) bool {
	const getWirelessName = 0x8b01 // SIOCGIWNAME
	if link, err := netlink.LinkByName(name); err == nil && link.Attrs().Alias == WirelessAlias {
		return true
	}
	if _, err := os.Stat("/sys/class/net/" + name + "/phy80211"); err == nil {
		return true
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq(name)
	return err == nil && unix.IoctlIfreq(fd, getWirelessName, request) == nil
}

func addAddress(index int, prefix netip.Prefix) error {
	return netlink.AddrAdd(linkAddress(index, prefix))
}

func removeAddress(index int, prefix netip.Prefix) error {
	return netlink.AddrDel(linkAddress(index, prefix))
}

func linkAddress(index int, prefix netip.Prefix) (netlink.Link, *netlink.Addr) {
	network := &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}, &netlink.Addr{IPNet: network, Scope: unix.RT_SCOPE_LINK, Flags: unix.IFA_F_NODAD}
}

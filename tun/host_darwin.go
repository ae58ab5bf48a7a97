package tun

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/net/route"
)

// macOS has no stable interface for changing addresses and routes other than
// its own two programs, which every installation has.
const (
	ifconfigPath = "/sbin/ifconfig"
	routePath    = "/sbin/route"
)

func openPort(config Config) (*port, error) {
	if !strings.HasPrefix(config.Name, "utun") {
		config.Name = ""
	}
	d, err := openWater(config.Name)
	switch {
	case err == nil:
		return newPort(d, d.Name(), false)
	case os.Geteuid() != 0:
		return nil, errors.New("no privilege to make a utun device: run with sudo")
	}
	return nil, fmt.Errorf("cannot make a utun device (%w): choose a free one with --device", err)
}

func run(program string, args ...string) error {
	out, err := exec.Command(program, args...).CombinedOutput()
	if strings.Contains(string(out), "File exists") {
		return os.ErrExist
	}
	// route exits with 0 when the kernel refuses, and only prints the rtm_errno.
	if err == nil && strings.Contains(string(out), "writing to routing socket") {
		err = errors.New("the kernel refused")
	}
	if err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(string(out)))
	}
	return nil
}

func (p *port) configure(config Config) error {
	link, err := net.InterfaceByIndex(p.index)
	if err != nil || link.MTU == config.MTU && link.Flags&net.FlagUp != 0 {
		return err
	}
	return run(ifconfigPath, p.name, "mtu", strconv.Itoa(config.MTU), "up")
}

func family(p netip.Prefix) string {
	if p.Addr().Is4() {
		return "inet"
	}
	return "inet6"
}

func (p *port) addAddress(a netip.Prefix) error {
	if a.Addr().Is4() { // The device is point-to-point, and needs a far end.
		return run(ifconfigPath, p.name, "inet", a.String(), a.Addr().String(), "alias")
	}
	return run(ifconfigPath, p.name, "inet6", a.String(), "alias")
}

func (p *port) removeAddress(a netip.Prefix) error {
	return run(ifconfigPath, p.name, family(a), a.Addr().String(), "-alias")
}

func (p *port) addRoute(prefix netip.Prefix) error {
	return run(routePath, "-n", "add", "-"+family(prefix), prefix.String(), "-interface", p.name)
}

func (p *port) removeRoute(prefix netip.Prefix) error {
	return run(routePath, "-n", "delete", "-"+family(prefix), prefix.String(), "-interface", p.name)
}

func hostRoutes() ([]hostRoute, error) {
	rib, err := route.FetchRIB(syscall.AF_UNSPEC, route.RIBTypeRoute, 0)
	if err != nil {
		return nil, err
	}
	messages, err := route.ParseRIB(route.RIBTypeRoute, rib)
	var table []hostRoute
	for _, message := range messages {
		m, ok := message.(*route.RouteMessage)
		if !ok || len(m.Addrs) <= syscall.RTAX_NETMASK || m.Flags&(syscall.RTF_WASCLONED|syscall.RTF_LOCAL) != 0 {
			continue
		}
		destination, ok := netip.AddrFromSlice(addressBytes(m.Addrs[syscall.RTAX_DST]))
		if !ok {
			continue
		}
		bits, _ := net.IPMask(addressBytes(m.Addrs[syscall.RTAX_NETMASK])).Size()
		if m.Flags&syscall.RTF_HOST != 0 {
			bits = destination.BitLen()
		}
		table = append(table, hostRoute{netip.PrefixFrom(destination, bits), m.Index})
	}
	return table, err
}

func addressBytes(a route.Addr) []byte {
	switch a := a.(type) {
	case *route.Inet4Addr:
		return a.IP[:]
	case *route.Inet6Addr:
		return a.IP[:]
	}
	return nil
}

package doctor

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/host/wifi"
)

// checkInterfaces returns those on which hellos could arrive.
func (e *exam) checkInterfaces() (usable []net.Interface) {
	if len(e.where.Interfaces) == 0 && e.daemon == nil {
		e.assumeRadios()
	}
	for _, pattern := range e.where.Interfaces {
		if names, _ := underlay.Named([]string{pattern}, e.where.Device); len(names) > 0 {
			continue
		}
		if radio, ours := e.radio(pattern); ours && e.daemon == nil {
			e.checkRadio(radio) // The daemon makes an interface for a radio that has none.
		} else {
			e.add(Fault, "interface", "check the name with 'ip link'", "no interface matches %q", pattern)
		}
	}
	names, err := underlay.Named(e.where.Interfaces, e.where.Device)
	if err != nil {
		e.add(Fault, "interface", "check that 'ip link' works", "the interfaces cannot be listed: %v", err)
	}
	for _, name := range names {
		in, err := net.InterfaceByName(name)
		if err != nil {
			continue // It has just gone.
		}
		if radio, ours := e.radio(name); ours && !e.checkRadio(radio) {
			continue
		}
		if e.checkLink(in) {
			e.checkAddresses(in)
			usable = append(usable, *in)
		}
	}
	return usable
}

func (e *exam) checkLink(in *net.Interface) bool {
	if in.Flags&net.FlagUp != 0 && in.Flags&net.FlagRunning != 0 {
		return true
	}
	// A pattern is meant to match interfaces that are sometimes unused.
	level := Warning
	if slices.Contains(e.where.Interfaces, in.Name) {
		level = Fault
	}
	if card, err := wifi.Inspect(in.Name); err == nil {
		for _, p := range card.Problems(wifi.Cell{}, false) {
			if p.Check == "rfkill" {
				e.add(level, p.Check, p.Remedy, "%s", p.Cause)
			}
		}
	}
	if in.Flags&net.FlagUp == 0 {
		e.add(level, "interface", fmt.Sprintf("run 'sudo ip link set %s up'", in.Name), "%s is down", in.Name)
	} else {
		e.add(level, "interface", "plug it in, or join a network with it", "%s has no carrier", in.Name)
	}
	return false
}

// addresses lists those of an interface that hellos can be sent from.
func addresses(in *net.Interface) (list []netip.Addr) {
	all, _ := in.Addrs()
	for _, a := range all {
		if p, err := netip.ParsePrefix(a.String()); err == nil && (p.Addr().Is4() || p.Addr().IsLinkLocalUnicast()) {
			list = append(list, p.Addr())
		}
	}
	return list
}

func ipv6Switch(name string) string { return "net/ipv6/conf/" + name + "/disable_ipv6" }

func turnOnIPv6(name string) string { return fmt.Sprintf("run 'sudo sysctl %s=0'", ipv6Switch(name)) }

func ipv6IsOff(name string) bool {
	off, _ := os.ReadFile("/proc/sys/" + ipv6Switch(name))
	return strings.TrimSpace(string(off)) == "1"
}

func (e *exam) checkAddresses(in *net.Interface) {
	list, turnOn := addresses(in), turnOnIPv6(in.Name)
	switch {
	case len(list) == 0 && e.daemon != nil:
		e.add(Fault, "address", turnOn+", or give it an IPv4 address", "%s has no address to send from", in.Name)
	case ipv6IsOff(in.Name):
		e.add(Warning, "address", turnOn+" if you can", "IPv6 is off on %s, so hellos go by IPv4", in.Name)
	case len(list) == 0:
		e.ok("address", "%s has no address, and the daemon will lend it one", in.Name)
	default:
		e.ok("address", "%s has %s", in.Name, strings.Trim(fmt.Sprint(list), "[]"))
	}
}

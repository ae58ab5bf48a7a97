package doctor

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/control"
	"github.com/shar-mesh/shar/internal/underlay"
	"github.com/shar-mesh/shar/internal/wifi"
)

// checkInterfaces returns those on which hellos could arrive.
func (e *exam) checkInterfaces() (usable []net.Interface) {
	if len(e.where.Interfaces) == 0 && e.daemon == nil {
		e.assumeRadios()
	}
	for _, pattern := range e.where.Interfaces {
		if names, _ := underlay.Named([]string{pattern}, e.where.Device); len(names) == 0 {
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

// assumeRadios examines every Wi-Fi card as if it had been given to --adhoc.
func (e *exam) assumeRadios() {
	for _, name := range wifi.Cards() {
		e.where.Interfaces = append(e.where.Interfaces, name)
		e.where.Radios = append(e.where.Radios, control.Radio{Interface: name, Mode: string(wifi.IBSS), Channel: wifi.DefaultChannel})
	}
	if len(e.where.Interfaces) == 0 && len(e.Config.Peers) == 0 {
		e.add(Fault, "card", "join a hotspot or plug in a cable, and name that interface with --interface", "there is no Wi-Fi card that shard can set up")
	}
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
		for _, p := range card.Problems(wifi.Cell{}) {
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

func (e *exam) checkAddresses(in *net.Interface) {
	list := addresses(in)
	setting := "net/ipv6/conf/" + in.Name + "/disable_ipv6"
	off, _ := os.ReadFile("/proc/sys/" + setting)
	turnOn := fmt.Sprintf("run 'sudo sysctl %s=0'", setting)
	switch {
	case len(list) == 0 && e.daemon != nil:
		e.add(Fault, "address", turnOn+", or give it an IPv4 address", "%s has no address to send from", in.Name)
	case strings.TrimSpace(string(off)) == "1":
		e.add(Warning, "address", turnOn+" if you can", "IPv6 is off on %s, so hellos go by IPv4", in.Name)
	case len(list) == 0:
		e.ok("address", "%s has no address, and the daemon will lend it one", in.Name)
	default:
		e.ok("address", "%s has %s", in.Name, strings.Trim(fmt.Sprint(list), "[]"))
	}
}

func (e *exam) radio(name string) (control.Radio, bool) {
	for _, r := range e.where.Radios {
		if r.Interface == name {
			return r, true
		}
	}
	return control.Radio{}, false
}

func (e *exam) cell(r control.Radio) wifi.Cell {
	return wifi.CellFor(e.mesh, wifi.Mode(r.Mode), r.Channel)
}

// checkRadio reports whether a card that shard sets up is in its cell.
func (e *exam) checkRadio(r control.Radio) bool {
	name, want := r.Interface, e.cell(r)
	card, err := wifi.Inspect(name)
	if p, ok := errors.AsType[*wifi.Problem](err); ok {
		e.add(Fault, p.Check, p.Remedy, "%s", p.Cause)
		return false
	} else if err != nil {
		e.add(Fault, "card", "see 'sudo dmesg'", "%s cannot be examined: %v", name, err)
		return false
	}
	problems := card.Problems(want)
	for _, passed := range [][2]string{
		{"mode", fmt.Sprintf("has %s mode", want.Mode)},
		{"rfkill", "is not blocked"},
		{"holder", "is not held by a network manager"},
		{"channel", fmt.Sprintf("may use channel %d", want.Channel)},
	} {
		if i := slices.IndexFunc(problems, func(p *wifi.Problem) bool { return p.Check == passed[0] }); i >= 0 {
			e.add(Fault, passed[0], problems[i].Remedy, "%s", problems[i].Cause)
		} else {
			e.ok(passed[0], "%s %s", name, passed[1])
		}
	}

	have := card.Cell
	if have.Mode == wifi.Mesh && !card.Forwards {
		have.Name = want.Name // The kernel does not tell.
	}
	switch {
	case have == want:
		e.ok("cell", "%s is in the %s", name, want)
		return true
	case len(problems) > 0:
	case e.daemon == nil && card.Busy && have.Name != want.Name:
		p := card.BusyProblem()
		e.add(Fault, p.Check, p.Remedy, "%s", p.Cause)
	case e.daemon == nil:
		e.ok("cell", "%s is ready to join the %s", name, want)
	case have.Mode == "":
		e.add(Fault, "cell", fmt.Sprintf("run 'sudo ip link set %s up', or start the daemon again", name), "%s is not in the %s", name, want)
	default:
		e.add(Fault, "cell", "start the daemon again", "%s is in the %s, and not the %s", name, have, want)
	}
	return false
}

// checkNearby looks for nodes that are in range but in another cell, whose hellos
// can never arrive.
func (e *exam) checkNearby(name string) {
	r, ours := e.radio(name)
	card, err := wifi.Inspect(name)
	if !ours || err != nil {
		return
	}
	want := e.cell(r)
	cells, _ := card.Nearby()
	seen := map[wifi.Cell]bool{want: true}
	for _, c := range cells {
		if seen[c] || !strings.HasPrefix(c.Name, wifi.CellPrefix) {
			continue
		}
		seen[c] = true
		check, remedy := "cell", "start shard there with --adhoc, and not on a cell that was joined by hand"
		switch {
		case c.Name != want.Name:
			check, remedy = "mesh", "give both the same --mesh"
		case c.Mode != want.Mode:
			check, remedy = "mode", "give both the same --radio-mode"
		case c.Channel != want.Channel:
			check, remedy = "channel", "give both the same --channel"
		}
		e.add(Fault, check, remedy, "a node near %s is in the %s, and this one in the %s", name, c, want)
	}
}

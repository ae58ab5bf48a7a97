package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/wifi"
)

// assumeRadios examines every Wi-Fi card as if it had been given to --adhoc.
func (e *exam) assumeRadios() {
	for _, name := range wifi.Cards() {
		e.where.Interfaces = append(e.where.Interfaces, name)
		e.where.Radios = append(e.where.Radios, control.Radio{Interface: name, Mode: string(wifi.IBSS), Channel: wifi.DefaultChannel})
	}
	if len(e.where.Interfaces) == 0 && len(e.Config.Peers) == 0 && !e.Config.AcceptPeers {
		e.add(Fault, "card", "join a hotspot or plug in a cable, and name that interface with --interface", "there is no Wi-Fi card that shard can set up")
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
	takes := e.daemon == nil && e.Config.Take && card.Managed()
	problems := card.Problems(want, takes)
	holder := "is not held by a network manager"
	if takes {
		holder = "will be taken from NetworkManager"
	}
	for _, passed := range [][2]string{
		{"mode", fmt.Sprintf("has %s mode", want.Mode)},
		{"rfkill", "is not blocked"},
		{"holder", holder},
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
	if have.Mode == wifi.IBSS && have.BSSID != "" {
		want.BSSID = have.BSSID // It may have merged with a cell of the same name.
	}
	switch {
	case have == want:
		e.ok("cell", "%s is in the %s", name, want)
		return true
	case len(problems) > 0:
	case e.daemon == nil && card.Busy && have.Name != want.Name && !takes:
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
	want.BSSID = cmp.Or(card.Cell.BSSID, want.BSSID)
	cells, _ := card.Nearby()
	seen := map[wifi.Cell]bool{want: true}
	for _, c := range cells {
		if seen[c] || !strings.HasPrefix(c.Name, wifi.CellPrefix) {
			continue
		}
		seen[c] = true
		check, remedy := "cell", "wait half a minute, in which the cells merge; if they do not, upgrade shard on both, "+
			"or start it again on the one whose card picks its own BSSID, such as a Raspberry Pi"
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

package offers

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

const maxRefusals = 5

// Inputs is all that a Table is made from.
type Inputs struct {
	Plan addr.Plan
	Self shar.ID
	// Advertised and IsGateway are what this node offers.
	Advertised []netip.Prefix
	IsGateway  bool
	// Demand, if set, is told of the packets that use either.
	Demand *Demand
	// Local are the networks that the host is directly on, and Peers the far ends
	// of its --peer links.
	Local []netip.Prefix
	Peers []netip.Addr
	// Networks and Gateways are others' live offers, nearest first.
	Networks, Gateways []Provider
}

// Table says which nodes stand behind the addresses outside the mesh. It never
// changes once it is built. A nil Table knows no address.
type Table struct {
	// Routes are the others' networks that the host should route to the mesh.
	Routes []netip.Prefix
	// Gateway is the one in use. Its ID is 0 if there is none.
	Gateway Provider
	// Refusals explain the offers that were not taken.
	Refusals []string

	// byPrefix lists the providers of each prefix, the one in use first. One with
	// none belongs to the host.
	byPrefix bart.Table[[]Provider]
	mesh     [2]netip.Prefix
	self     shar.ID
	demand   *Demand
}

// Build makes a table. The last one, if any, says which choices to stay with.
func Build(in Inputs, last *Table) *Table {
	if last == nil {
		last = new(Table)
	}
	t := &Table{mesh: [2]netip.Prefix{in.Plan.IPv4Prefix(), in.Plan.IPv6Prefix()}, self: in.Self, demand: in.Demand}
	self := []Provider{{ID: in.Self}}
	// One that has only IPv6 left is of little use beside one that has IPv4.
	if withIPv4 := slices.DeleteFunc(slices.Clone(in.Gateways), lacksIPv4); len(withIPv4) > 0 {
		in.Gateways = withIPv4
	}
	if len(in.Gateways) > 0 {
		t.Gateway = in.Gateways[max(0, slices.IndexFunc(in.Gateways, func(p Provider) bool { return p.ID == last.Gateway.ID }))]
	}
	for _, all := range []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)} {
		if in.IsGateway {
			t.byPrefix.Insert(all, self)
		} else if slices.Contains(t.Gateway.Prefixes, all) {
			t.byPrefix.Insert(all, []Provider{t.Gateway})
		}
	}
	for _, local := range in.Local {
		if !in.IsGateway && !slices.ContainsFunc(in.Advertised, func(own netip.Prefix) bool { return within(local, own) }) {
			t.byPrefix.Insert(local, nil)
		}
	}
	for _, own := range in.Advertised {
		t.byPrefix.Insert(own, self)
	}
	for _, p := range in.Networks {
		for _, prefix := range p.Prefixes {
			if slices.Contains(in.Advertised, prefix) {
				continue // We stand in for each other.
			}
			if err := in.check(prefix); err == nil {
				t.add(prefix, p, last)
			} else if len(t.Refusals) < maxRefusals {
				t.Refusals = append(t.Refusals, fmt.Sprintf("node %d offers %s, which is not used: %v", p.ID, prefix, err))
			}
		}
	}
	slices.SortFunc(t.Routes, netip.Prefix.Compare)
	return t
}

func lacksIPv4(p Provider) bool {
	return !slices.ContainsFunc(p.Prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() })
}

func (in *Inputs) check(prefix netip.Prefix) error {
	for _, local := range in.Local {
		if within(prefix, local) {
			return fmt.Errorf("this host is directly on %s", local)
		}
	}
	if i := slices.IndexFunc(in.Peers, prefix.Contains); i >= 0 {
		return fmt.Errorf("the link to the peer %s would run over the mesh itself", in.Peers[i])
	}
	return CheckNetwork(in.Plan, prefix)
}

// add takes providers nearest first. Of two that are as near, the one in use stays.
func (t *Table) add(prefix netip.Prefix, p Provider, last *Table) {
	list, _ := t.byPrefix.Get(prefix)
	if len(list) == 0 {
		t.Routes = append(t.Routes, prefix)
	}
	at := len(list)
	if before, _ := last.byPrefix.Get(prefix); at > 0 && len(before) > 0 && before[0].ID == p.ID && list[0].Hops == p.Hops {
		at = 0
	}
	t.byPrefix.Insert(prefix, slices.Insert(list, at, p))
}

func (t *Table) providers(a netip.Addr) []Provider {
	if t == nil || !a.IsGlobalUnicast() || a.Is4In6() || t.mesh[0].Contains(a) || t.mesh[1].Contains(a) {
		return nil
	}
	list, _ := t.byPrefix.Lookup(a)
	return list
}

// Via returns the node to send to for a destination, and has it watched.
func (t *Table) Via(destination netip.Addr) (shar.ID, bool) {
	list := t.providers(destination)
	if len(list) == 0 {
		return 0, false
	}
	list[0].Watch()
	return list[0].ID, true
}

// Offers reports whether a node offers the longest prefix that holds an address.
func (t *Table) Offers(node shar.ID, a netip.Addr) bool {
	list := t.providers(a)
	for i := range list {
		if list[i].ID != node {
			continue
		}
		if node == t.self && t.demand != nil {
			t.demand.use.note()
		}
		return true
	}
	return false
}

package router

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// All our rules have the last priority before the main table's, and so stand
	// behind a VPN's whichever starts first. Among them, the order of adding counts.
	mainPriority = 32766
	rulePriority = mainPriority - 1
	// idBase and the port make the number of a daemon's table, and its mark.
	idBase = 0x5348 << 16
)

// policy is a table with a default route, and the rules that let it stand in for
// the main table's.
type policy struct {
	port   uint16
	placed [2]bool // by family
}

func (p *policy) id() int { return idBase + int(p.port) }

// rule makes one that bears our mark with an empty mask. That matches every packet,
// and tells whose the rule is.
func (p *policy) rule(family family, parts ...func(*netlink.Rule)) *netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.Mark, r.Mask = family.number, rulePriority, uint32(p.id()), new(uint32)
	for _, part := range parts {
		part(r)
	}
	return r
}

func (p *policy) ourTable(r *netlink.Rule) { r.Table = p.id() }

func (*policy) specificRoutes(r *netlink.Rule) { r.Table, r.SuppressPrefixlen = unix.RT_TABLE_MAIN, 0 }

func skipOurs(r *netlink.Rule) { r.Goto = mainPriority }

func from(p netip.Prefix) func(*netlink.Rule) { return func(r *netlink.Rule) { r.Src = ipNet(p) } }

func arrivingOn(link string) func(*netlink.Rule) { return func(r *netlink.Rule) { r.IifName = link } }

func ruleKey(r *netlink.Rule) string {
	return fmt.Sprint(r.Src, r.Dst, r.IifName, r.IPProto, r.Sport, r.Dport, r.Mask != nil && *r.Mask != 0, r.Goto, max(r.Table, 0), r.SuppressPrefixlen)
}

// apply leaves the host with just these rules and this default route of ours. The
// rules that lead to our table come last.
func (p *policy) apply(family family, rules []*netlink.Rule, route *netlink.Route) error {
	if route == nil && !p.placed[family.index] {
		return nil
	}
	err := errors.Join(p.applyRules(family, rules), p.applyRoute(family, route))
	p.placed[family.index] = route != nil || err != nil
	if ipv6Off := family == inet6 && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EAFNOSUPPORT)); err == nil || ipv6Off {
		return nil
	}
	return fmt.Errorf("cannot set up routing rules (%w): the kernel needs policy routing, from Linux 4.17", err)
}

func (p *policy) applyRules(family family, wanted []*netlink.Rule) error {
	all, err := netlink.RuleList(family.number)
	if err != nil {
		return err
	}
	keys := map[string]bool{}
	for _, r := range wanted {
		keys[ruleKey(r)] = true
	}
	present := slices.DeleteFunc(all, func(r netlink.Rule) bool { return r.Priority != rulePriority || r.Mark != uint32(p.id()) })
	has := map[string]bool{}
	for _, r := range present {
		has[ruleKey(&r)] = true
	}
	complete := !slices.ContainsFunc(wanted, func(r *netlink.Rule) bool { return !has[ruleKey(r)] })
	// A new rule goes behind the others, so those that lead to our table make way.
	for _, r := range slices.Backward(present) {
		if key := ruleKey(&r); !keys[key] || !complete && r.Table == p.id() {
			if err := netlink.RuleDel(&r); err != nil && !errors.Is(err, unix.ENOENT) {
				return err
			}
			delete(has, key)
		}
	}
	for _, r := range wanted {
		if has[ruleKey(r)] {
			continue
		}
		if err := netlink.RuleAdd(r); err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}
	return nil
}

func (p *policy) applyRoute(family family, wanted *netlink.Route) error {
	present, err := netlink.RouteListFiltered(family.number, &netlink.Route{Table: p.id()}, netlink.RT_FILTER_TABLE)
	if err != nil {
		return err
	}
	if wanted == nil {
		for _, r := range present {
			_ = netlink.RouteDel(&netlink.Route{Table: r.Table, Dst: ipNet(family.all), Scope: r.Scope, Priority: r.Priority}) // It may have gone with its interface.
		}
		return nil
	}
	if len(present) > 0 && present[0].LinkIndex == wanted.LinkIndex && present[0].Gw.Equal(wanted.Gw) && fmt.Sprint(present[0].Via) == fmt.Sprint(wanted.Via) {
		return nil
	}
	wanted.Table, wanted.Dst = p.id(), ipNet(family.all)
	return netlink.RouteReplace(wanted)
}

func (p *policy) remove() error {
	return errors.Join(p.apply(inet4, nil, nil), p.apply(inet6, nil, nil))
}

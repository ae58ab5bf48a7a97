package router

import (
	"encoding/binary"
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Default sends to the mesh what the host would send by its default route. That
// route stays as it is, and all that belongs to the underlay keeps to it: the
// daemon's datagrams, what is sent from one of the host's own addresses or to a
// peer, and connections that came in from outside.
type Default struct {
	Node
	PeerPorts []uint16

	table  table
	policy policy
}

// Tunnel names the interface that takes outside traffic before any default route
// can, as a VPN does. It returns "" if there is none.
func (d *Default) Tunnel(defaults []netip.Prefix) string {
	d.policy.port = d.Port
	for _, all := range defaults {
		r, ok := lookUp(familyOf(all.Addr()).outside, netlink.RouteGetOptions{FIBMatch: true})
		if ok && r.Table != d.policy.id() && r.Table != unix.RT_TABLE_DEFAULT && (!r.inMain() || r.prefix.Bits() > 0 && r.isWide()) {
			return r.linkName()
		}
	}
	return ""
}

// Apply has the given default routes lead to the mesh, and no others.
func (d *Default) Apply(use Use) error {
	d.table.name, d.policy.port = clientPrefix+d.Device, d.Port
	device, err := net.InterfaceByName(d.Device)
	if err != nil || len(use.Defaults) == 0 {
		return d.Close()
	}
	own, err := hostAddresses(d.Device)
	if err != nil {
		return err
	}
	errs := []error{d.applyTable(use)}
	for _, family := range families {
		if slices.Contains(use.Defaults, family.all) {
			errs = append(errs, d.policy.apply(family, d.rules(family, own, use.Peers), &netlink.Route{LinkIndex: device.Index}))
		} else {
			errs = append(errs, d.policy.apply(family, nil, nil))
		}
	}
	return errors.Join(errs...)
}

func (d *Default) rules(family family, own []netip.Prefix, peers []netip.Addr) (rules []*netlink.Rule) {
	exempt := func(part func(*netlink.Rule)) { rules = append(rules, d.policy.rule(family, skipOurs, part)) }
	// Every kind of reverse-path filter asks for the way back from one of these.
	for _, a := range own {
		if a := a.Addr(); family.all.Contains(a) {
			exempt(from(netip.PrefixFrom(a, a.BitLen())))
		}
	}
	for _, a := range peers {
		if family.all.Contains(a) {
			exempt(func(r *netlink.Rule) { r.Dst = ipNet(netip.PrefixFrom(a, a.BitLen())) })
		}
	}
	exempt(func(r *netlink.Rule) { r.IPProto, r.Sport = unix.IPPROTO_UDP, netlink.NewRulePortRange(d.Port, d.Port) })
	// These serve the check of the route to a peer's new address.
	for _, port := range slices.Compact(slices.Sorted(slices.Values(d.PeerPorts))) {
		exempt(func(r *netlink.Rule) { r.IPProto, r.Dport = unix.IPPROTO_UDP, netlink.NewRulePortRange(port, port) })
	}
	exempt(func(r *netlink.Rule) { *r.Mask = math.MaxUint32 })
	return append(rules, d.policy.rule(family, d.policy.specificRoutes), d.policy.rule(family, d.policy.ourTable))
}

// applyTable installs nothing on a host that forwards nothing and has no resolver to redirect.
func (d *Default) applyTable(use Use) error {
	links, err := net.Interfaces()
	if err != nil {
		return err
	}
	next := d.table.next()
	forwards := ipv6Forwarding.isOn()
	for _, link := range links {
		if link.Name == d.Device || !ipv4Forwarding(link.Name).isOn() {
			continue
		}
		forwards = true
		// The strict filter is the higher of two values, and looks at no mark unless told to.
		if max(ipv4Setting("all", "rp_filter").value(), ipv4Setting(link.Name, "rp_filter").value()) == "1" {
			next.changed.claim(ipv4Setting(link.Name, "src_valid_mark"))
		}
	}
	if forwards {
		d.markInbound(next)
		d.masquerade(next, use.Networks)
	}
	d.redirectQueries(next, use.Resolvers)
	if len(next.chains) == 0 {
		return d.table.remove()
	}
	return d.table.apply(next)
}

// markInbound exempts the connections that the host forwards from outside, as to a
// container's published port: packets whose way back would lead into the mesh
// although they did not come from it, and all answers. A gateway lets no connection
// in, so no answer needs one. Another program's mark is left alone.
func (d *Default) markInbound(r *ruleset) {
	c := r.chain("inbound", nftables.ChainTypeFilter, nftables.ChainHookPrerouting, afterDNAT)
	unmarked := meta(expr.MetaKeyMARK, native(0)...)
	mark := match{&expr.Immediate{Register: 1, Data: native(uint32(d.policy.id()))}, &expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1}}
	backToMesh := link(expr.MetaKeyOIFNAME, d.Device)
	backToMesh[0] = &expr.Fib{Register: 1, FlagSADDR: true, ResultOIFNAME: true}
	c.add(link(expr.MetaKeyIIFNAME, d.Device), accept)
	c.add(unmarked, isReply, mark)
	c.add(unmarked, backToMesh, mark)
}

// masquerade serves those that the host forwards outside, if no other program has:
// its rule may name only the host's uplink, and the gateway knows no such source.
// It opens neither the mesh nor the networks behind it to them.
func (d *Default) masquerade(r *ruleset, networks []netip.Prefix) {
	c := r.chain("nat", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, afterSNAT)
	for _, known := range append(d.mesh(), networks...) {
		c.add(address(known, true), accept)
		c.add(address(known, false), accept)
	}
	c.add(link(expr.MetaKeyOIFNAME, d.Device), match{&expr.Masq{}})
}

// redirectQueries sends the host's DNS for some resolvers to the node's own address,
// and from it, since the node's server answers no other.
func (d *Default) redirectQueries(r *ruleset, resolvers []netip.Addr) {
	if len(resolvers) == 0 {
		return
	}
	const portOffset, dnsPort = 2, 53
	to := r.chain("dns", nftables.ChainTypeNAT, nftables.ChainHookOutput, *nftables.ChainPriorityNATDest)
	source := r.chain("dns_source", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, *nftables.ChainPriorityNATSource)
	for _, own := range d.Plan.DeviceAddresses(d.ID) {
		self, protocolFamily := own.Addr(), uint32(unix.NFPROTO_IPV6)
		if self.Is4() {
			protocolFamily = unix.NFPROTO_IPV4
		}
		translate := func(kind expr.NATType) match {
			return match{&expr.Immediate{Register: 1, Data: self.AsSlice()}, &expr.NAT{Type: kind, Family: protocolFamily, RegAddrMin: 1}}
		}
		for _, protocol := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_TCP} {
			query := transport(protocol, portOffset, binary.BigEndian.AppendUint16(nil, dnsPort))
			for _, resolver := range resolvers {
				if resolver.Is4() == self.Is4() {
					to.add(host(resolver, false), query, translate(expr.NATTypeDestNAT))
				}
			}
			source.add(host(self, false), query, tracked(expr.CtKeySTATUS, statusDNAT), translate(expr.NATTypeSourceNAT))
		}
	}
}

// Close takes the routes, the rules and the table away.
func (d *Default) Close() error { return errors.Join(d.policy.remove(), d.table.remove()) }

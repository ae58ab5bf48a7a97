package router

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// Nothing tells whether a host forwards but trying it: there are several kinds of
// firewall, and each may hold any rules. So the first packet of a TCP connection is
// handed to the host as if from the mesh, and our last chain counts it and drops it
// just before it would leave. Answers cannot be made up in that way, so real ones
// are counted as they arrive and as they leave.

const (
	arriveChain, leaveChain = "arrive", "leave"
	lastPriority            = math.MaxInt32 - 1 // The connection is recorded after this.

	trialCounter  = "trial"
	trialSequence = 0x53484152 // tells the packet from others, whatever NAT does to it
	trialPort     = 443
	// The kernel nearly always forwards within the write. If not, it gets this long.
	trialWait, trialTries = 20 * time.Millisecond, 3

	// After lostAnswers in a row the uplink is not shared for holdDown, or until the
	// firewall changes.
	lostAnswers = 3
	holdDown    = time.Minute
)

func (f *Forwarder) addCounters(r *ruleset) {
	const sequenceOffset, ackOffset = 4, 8
	sequence := binary.BigEndian.AppendUint32(nil, trialSequence)
	isTrial := slices.Concat(transport(unix.IPPROTO_TCP, sequenceOffset, sequence), transport(unix.IPPROTO_TCP, ackOffset, sequence))
	leave := r.chain(leaveChain, nftables.ChainTypeFilter, nftables.ChainHookPostrouting, lastPriority)
	leave.count(trialCounter, isTrial)
	leave.add(isTrial, drop)
	if f.Uplink == "" {
		return
	}
	// A packet of 1 KiB or more may rightly be refused, as too big.
	small := masked(&expr.Meta{Key: expr.MetaKeyLEN, Register: 1}, native(math.MaxUint32&^1023), expr.CmpOpEq, native(0))
	arrive := r.chain(arriveChain, nftables.ChainTypeFilter, nftables.ChainHookPrerouting, afterDNAT)
	for i, family := range families {
		answer := slices.Concat(address(f.mesh()[i], false), isReply, tracked(expr.CtKeySTATUS, statusSNAT))
		arrive.count(family.name+" in", link(expr.MetaKeyIIFNAME, f.Uplink), answer, small)
		leave.count(family.name+" out", link(expr.MetaKeyOIFNAME, f.Device), answer)
	}
}

// FirewallChanged ends a hold-down at the next TryUplink.
func (f *Forwarder) FirewallChanged() { f.reloaded.Store(true) }

// TryUplink returns the default routes that the mesh can use through the uplink,
// and what keeps it from the others. IPv6 may be shared alone only if the host has
// no IPv4 route at all: clients would stay with a gateway that is of little use.
func (f *Forwarder) TryUplink() (defaults []netip.Prefix, err error) {
	uplink, err := net.InterfaceByName(f.Uplink)
	switch {
	case err != nil:
		return nil, &Obstacle{Cause: "there is no such interface", Remedy: "check the name with 'ip link'"}
	case uplink.Flags&net.FlagRunning == 0:
		return nil, &Obstacle{Cause: "it is down, or has no carrier", Remedy: fmt.Sprintf("plug it in, or run 'sudo ip link set %s up'", f.Uplink)}
	}
	counters := f.table.counters(arriveChain, leaveChain)
	reloaded := f.reloaded.Swap(false)
	for _, family := range families {
		lost := f.answers[family.index].lost(counters[family.name+" in"], counters[family.name+" out"], reloaded)
		route, routed := f.wayTo(family.outside)
		var obstacle *Obstacle
		switch {
		case !routed:
			continue
		case route.LinkIndex != uplink.Index && family == inet6 && len(defaults) > 0:
			continue // The uplink has no IPv6, and some other interface does.
		case route.LinkIndex != uplink.Index:
			obstacle = &Obstacle{
				Cause:  "the host sends outside traffic through " + route.linkName(),
				Remedy: fmt.Sprintf("share that with --gateway %s, or if it is a VPN, stop it", route.linkName()),
			}
		case !slices.ContainsFunc(addressesOf(uplink), func(p netip.Prefix) bool { return family.all.Contains(p.Addr()) }) && !f.passes(family.outside):
			continue // A route with no address to send from is none.
		case !f.passes(family.outside):
			obstacle = firewallObstacle(family, f.Device, "connections from the mesh")
		case lost:
			obstacle = firewallObstacle(family, f.Device, "answers to the mesh")
		default:
			defaults = append(defaults, family.all)
			continue
		}
		return defaults, obstacle
	}
	if len(defaults) == 0 {
		return nil, &Obstacle{Cause: "no default route leads through it", Remedy: "connect it to a network that gives it an address and a router, and see 'ip route' and 'ip rule'"}
	}
	return defaults, nil
}

// TryNetworks returns the first of the Networks that the mesh cannot reach, and
// why. Of those behind one interface, it tries one in each family.
func (f *Forwarder) TryNetworks() (netip.Prefix, error) {
	tried := map[[2]int]bool{}
	for _, network := range f.Networks {
		target, route, routed := f.hostIn(network)
		family := familyOf(target)
		way := [2]int{family.index, route.LinkIndex}
		switch {
		case !routed || tried[way] || route.linkName() == f.Device:
			// Without a route the kernel itself tells the sender.
		case !f.passes(target):
			return network, firewallObstacle(family, f.Device, "connections from the mesh")
		default:
			tried[way] = true
		}
	}
	return netip.Prefix{}, nil
}

// hostIn finds an address near the start of a network that is not this host's own.
func (f *Forwarder) hostIn(network netip.Prefix) (target netip.Addr, route hostRoute, routed bool) {
	const tries = 4
	if target = network.Addr(); network.Bits() < target.BitLen()-1 {
		target = target.Next()
	}
	for i := 0; i < tries && network.Contains(target); i, target = i+1, target.Next() {
		if route, routed = f.wayTo(target); routed && route.Type == unix.RTN_UNICAST {
			return target, route, true
		}
	}
	return target, route, false
}

// trialSource is the last address in the mesh that is not our own.
func (f *Forwarder) trialSource(destination netip.Addr) netip.Addr {
	id := f.Plan.MaxIPv4ID()
	if id == f.ID {
		id--
	}
	if destination.Is4() {
		return f.Plan.IPv4(id)
	}
	return f.Plan.IPv6(id)
}

func (f *Forwarder) wayTo(destination netip.Addr) (hostRoute, bool) {
	return lookUp(destination, netlink.RouteGetOptions{Iif: f.Device, SrcAddr: f.trialSource(destination).AsSlice()})
}

// passes reports whether the host forwards a new connection from the mesh.
func (f *Forwarder) passes(destination netip.Addr) bool {
	count := func() uint64 { return f.table.counters(leaveChain)[trialCounter] }
	before := count()
	for range trialTries {
		f.Inject(ippacket.Syn(netip.AddrPortFrom(f.trialSource(destination), f.Port), netip.AddrPortFrom(destination, trialPort), trialSequence))
		if count() != before {
			return true
		}
		time.Sleep(trialWait)
	}
	return count() != before
}

// answers follows the counters of one family.
type answers struct {
	in, out   uint64 // when an answer was last seen to leave
	heldUntil time.Time
}

// lost reports whether answers arrive and none leaves.
func (a *answers) lost(in, out uint64, reloaded bool) bool {
	switch {
	case reloaded || out != a.out || in < a.in:
		*a = answers{in: in, out: out}
	case in-a.in >= lostAnswers:
		a.in, a.heldUntil = in, time.Now().Add(holdDown)
	}
	return time.Now().Before(a.heldUntil)
}

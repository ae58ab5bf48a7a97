// Package multicast carries IP multicast between the nodes that ask for a group.
//
// The members of a group find each other under a shared key of LS. A sender makes one copy
// for each, which travels as any packet does: sealed for that member, and delivered once.
// No other node knows of the group, and an idle one costs nothing.
package multicast

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// MaxGroups bounds the groups of one node.
	MaxGroups = 16
	// MaxOthers bounds the members that get a copy. A home of LS answers with 32 records at
	// most, so one more than this still shows.
	MaxOthers = 30
	// A node sends copiesPerSecond in all its groups together, after a burst. A copy counts
	// once for each copyBytes, or part of that.
	copiesPerSecond, copyBurst, copyBytes = 300, 900, 500

	// joinWithin is how long Join waits to learn the members.
	joinWithin = 5 * time.Second
)

// Mesh is what the service needs of a node.
type Mesh interface {
	directory.Mesh
	// Send sends a packet to some nodes. It returns those that it has no session with yet.
	Send(packet []byte, to ...shar.ID) (unconfirmed []shar.ID)
	HasSession(shar.ID) bool
	Count(c tally.Counter, n int)
}

// ParseGroup reads a group's address, or "mdns" for both of that protocol's.
func ParseGroup(text string) ([]netip.Addr, error) {
	if text == "mdns" || text == "mDNS" {
		return []netip.Addr{netip.AddrFrom4([4]byte{224, 0, 0, 251}), netip.MustParseAddr("ff02::fb")}, nil
	}
	a, err := netip.ParseAddr(text)
	switch {
	case err != nil || !a.IsMulticast() || a.Is4In6() || a.Zone() != "":
		return nil, fmt.Errorf("%q is not a multicast group: write mdns, or an address with no port, such as 239.255.255.250 or ff05::c", text)
	case a.IsInterfaceLocalMulticast():
		return nil, fmt.Errorf("%s never leaves a host: choose a group that starts with ff02 or ff05", a)
	}
	return []netip.Addr{a}, nil
}

// Service is one node's part in its groups.
type Service struct {
	mesh    Mesh
	plan    addr.Plan
	groups  map[netip.Addr]*group // never changes
	started time.Time
	rate    pace.Limiter // belongs to Send
	running sync.WaitGroup
}

// Join joins the groups until the context ends. It returns once their members are known,
// since what a program sends on first seeing the device must not go to nobody.
func Join(ctx context.Context, mesh Mesh, plan addr.Plan, groups []netip.Addr) *Service {
	s := &Service{
		mesh: mesh, plan: plan, groups: map[netip.Addr]*group{}, started: time.Now(),
		rate: pace.Limiter{Every: time.Second / copiesPerSecond, Burst: copyBurst},
	}
	for _, address := range groups {
		g := newGroup(mesh, directory.Key("multicast", address.String()))
		s.groups[address] = g
		s.running.Go(func() { g.follow(ctx) })
	}
	waiting, cancel := context.WithTimeout(ctx, joinWithin)
	defer cancel()
	for _, g := range s.groups {
		select {
		case <-g.known:
		case <-waiting.Done():
		}
	}
	return s
}

// Leave tells the other members, once Join's context has ended.
func (s *Service) Leave() {
	s.running.Wait()
	var keys []locserver.Key
	for _, g := range s.groups {
		keys = append(keys, g.key)
	}
	directory.Withdraw(s.mesh, keys...)
}

// Send takes a packet from the host. One goroutine at a time may call it.
func (s *Service) Send(packet []byte) {
	h, ok := ippacket.Parse(packet)
	source, _ := s.plan.ID(h.Source)
	// A program that is bound to the device sends its unicast answers there too.
	single, isUnicast := s.plan.ID(h.Destination)
	switch g := s.groups[h.Destination]; {
	case !ok:
		s.mesh.Count(tally.DropMalformed, 1)
	case g == nil && !isUnicast:
		s.mesh.Count(tally.DropMulticast, 1)
	case source != s.mesh.Self():
		s.mesh.Count(tally.DropForeignSource, 1)
	case g == nil:
		if s.allow(packet, 1) {
			s.mesh.Send(packet, single)
		}
	default:
		to, beyond := g.receivers(time.Now())
		if s.mesh.Count(tally.LimitMembers, beyond); len(to) > 0 && s.allow(packet, len(to)) {
			g.confirm(s.mesh.Send(packet, to...))
		}
	}
}

// allow lets all the copies of a packet go, or none.
func (s *Service) allow(packet []byte, copies int) bool {
	allowed := s.rate.AllowN(time.Since(s.started), copies*(1+(len(packet)-1)/copyBytes))
	if !allowed {
		s.mesh.Count(tally.LimitMulticast, 1)
	}
	return allowed
}

// Accept reports whether a node's packet to a group is for this host. Any goroutine may call it.
func (s *Service) Accept(from shar.ID, address netip.Addr) bool {
	g := s.groups[address]
	if g != nil {
		g.heard(from)
	}
	return g != nil
}

// Members counts the other nodes in a group that are not known to be away.
func (s *Service) Members(address netip.Addr) int { return s.groups[address].present() }

package node

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/udp"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

const (
	// A silent peer is resolved again at gaps that grow from the first to the last.
	firstResolveGap, lastResolveGap = time.Second, time.Minute
	resolveTimeout                  = 5 * time.Second
	// Of a name's first maxPeerAddresses, greetedAtOnce are greeted at a time, in turns.
	maxPeerAddresses, greetedAtOnce = 64, 4
	// A peer that has not answered for silentAfter is warned of.
	silentAfter = 5 * time.Second
)

// peers keeps the addresses of the --peer links current. Names and routes change,
// so a peer is resolved again for as long as it is silent, and never otherwise.
type peers struct {
	node     *Node
	again    chan struct{}
	warnings warnings.Current
	known    atomic.Pointer[[]netip.Addr] // all that were found, with no zones

	// These belong to the loop.
	greeted    []netip.AddrPort
	troubles   []trouble
	suspicions uint64
}

// peer is one of the Options' Peers. It belongs to the goroutine that follows them.
type peer struct {
	udp.Peer
	found    []netip.AddrPort // sorted
	greeted  []netip.AddrPort
	turn     int              // the first in found to greet next
	tried    []netip.AddrPort // since silentAt
	silentAt time.Time
}

func newPeers(n *Node) *peers { return &peers{node: n, again: make(chan struct{}, 1)} }

// PeerAddresses returns where the peers were last found. Any goroutine may call it.
func (n *Node) PeerAddresses() []netip.Addr { return n.peers.addresses() }

// RecheckPeers has the silent peers resolved again soon. Call it, from any goroutine,
// when the host's routes change.
func (n *Node) RecheckPeers() { n.peers.recheck() }

// Greet speeds the hellos up, as after a radio has joined a cell.
func (n *Node) Greet(ctx context.Context) {
	// Naming the same peers again has no other effect. It fails only while stopping.
	_ = n.Ask(ctx, func(now time.Duration) { n.station.Links.SetPeers(now, n.peers.greeted) })
}

// addresses returns where the peers were last found. Any goroutine may call it.
func (p *peers) addresses() []netip.Addr {
	if known := p.known.Load(); known != nil {
		return *known
	}
	return nil
}

// recheck has the peers looked at soon. Any goroutine may call it.
func (p *peers) recheck() { trySend(p.again, struct{}{}) }

// observe runs after each Tick, to notice a link that may have been a peer's.
func (p *peers) observe() {
	s := p.node.station
	if n := s.Count(tally.LinksOpened) + s.Count(tally.LinksSuspected) + s.Count(tally.LinksClosed); n != p.suspicions {
		p.suspicions = n
		p.recheck()
	}
}

func (p *peers) follow(ctx context.Context) {
	var list []*peer
	for _, named := range p.node.opts.Peers {
		list = append(list, &peer{Peer: named})
	}
	for gap := firstResolveGap; len(list) > 0; gap = min(2*gap, lastResolveGap) {
		var retry <-chan time.Time
		if silent := p.resolveSilent(ctx, list); silent {
			retry = time.After(gap)
		}
		// However much happens, the resolver is asked once a second at most.
		select {
		case <-time.After(firstResolveGap):
		case <-ctx.Done():
			return
		}
		select {
		case <-retry:
		case <-p.again:
			gap = firstResolveGap
		case <-ctx.Done():
			return
		}
	}
}

// answering returns the far ends that have a working path, or have said why not.
func (p *peers) answering(now time.Duration) map[udp.Endpoint]bool {
	links, up := p.node.station.Links, map[udp.Endpoint]bool{}
	note := func(a link.Addr, works bool) {
		a.Local = netip.Addr{}
		for _, e := range []udp.Endpoint{endpoint(a), {Address: a.To}} {
			up[e] = up[e] || works
		}
	}
	for _, r := range links.Refusals(now) {
		note(r.Addr, false)
	}
	for _, neighbor := range links.Neighbors(now) {
		for _, path := range neighbor.Paths {
			if path.State == link.Up {
				note(path.Addr, true)
			}
		}
	}
	return up
}

// resolveSilent updates the addresses of the peers that have no working path, and
// reports whether there are any.
func (p *peers) resolveSilent(ctx context.Context, list []*peer) (silent bool) {
	n := p.node
	var answering map[udp.Endpoint]bool
	if n.Ask(ctx, func(now time.Duration) { answering = p.answering(now) }) != nil {
		return false // The node is stopping.
	}
	var troubles []trouble
	for _, one := range list {
		if i := slices.IndexFunc(one.found, func(a netip.AddrPort) bool { return answering[endpoint(link.Addr{To: a})] }); i >= 0 {
			one.tried, one.silentAt = nil, time.Time{}
			if !slices.Contains(one.greeted, one.found[i]) { // It answered at the end of its turn.
				one.greeted = []netip.AddrPort{one.found[i]}
				p.greet(ctx, list)
			}
			continue
		}
		if silent = true; one.silentAt.IsZero() {
			one.silentAt = time.Now()
		}
		if err := one.resolve(ctx, n.socket); err != nil {
			troubles = append(troubles, trouble{text: err.Error()})
		} else if len(one.tried) > 0 && time.Since(one.silentAt) >= silentAfter {
			troubles = append(troubles, trouble{one.silence(), slices.Clone(one.found)})
		}
		one.nextTurn()
		p.greet(ctx, list) // One slow name does not hold up the peers before it.
	}
	_ = n.Ask(ctx, func(now time.Duration) { p.troubles = troubles; p.report(now) })
	return silent
}

// trouble is a warning about a peer. It ends when any of some addresses answers.
type trouble struct {
	text      string
	addresses []netip.AddrPort
}

// report returns the warnings that still hold, and logs new ones. It is for the loop.
func (p *peers) report(now time.Duration) (list []string) {
	var answering map[udp.Endpoint]bool
	if len(p.troubles) > 0 {
		answering = p.answering(now)
	}
	for _, t := range p.troubles {
		if !slices.ContainsFunc(t.addresses, func(a netip.AddrPort) bool { _, heard := answering[endpoint(link.Addr{To: a})]; return heard }) {
			list = append(list, t.text)
		}
	}
	p.warnings.Set(p.node.log, list)
	return list
}

func (p *peers) greet(ctx context.Context, list []*peer) {
	var known []netip.Addr
	var greeted []netip.AddrPort
	for _, one := range list {
		greeted = append(greeted, one.greeted...)
		for _, a := range one.found {
			known = append(known, a.Addr().WithZone(""))
		}
	}
	p.known.Store(&known)
	_ = p.node.Ask(ctx, func(now time.Duration) { // It fails only while stopping.
		if !slices.Equal(greeted, p.greeted) {
			p.greeted = greeted
			p.node.station.Links.SetPeers(now, greeted)
		}
	})
}

// resolve keeps the addresses that are still routed if it finds no new ones: the
// name server may be what has gone.
func (p *peer) resolve(ctx context.Context, socket udp.Socket) error {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	found, err := socket.Resolve(ctx, p.Peer)
	if err != nil {
		p.found = slices.DeleteFunc(p.found, func(a netip.AddrPort) bool { return socket.CheckRoute(endpoint(link.Addr{To: a})) != nil })
		return err
	}
	p.found = nil
	for _, e := range found[:min(len(found), maxPeerAddresses)] {
		p.found = append(p.found, peerAddress(e))
	}
	slices.SortFunc(p.found, netip.AddrPort.Compare)
	return nil
}

func (p *peer) nextTurn() {
	if p.turn >= len(p.found) {
		p.turn = 0
	}
	p.greeted = slices.Clone(p.found[p.turn:min(p.turn+greetedAtOnce, len(p.found))])
	p.turn += greetedAtOnce
	tried := slices.Concat(p.tried, p.greeted)
	p.tried = slices.DeleteFunc(slices.Clone(p.found), func(a netip.AddrPort) bool { return !slices.Contains(tried, a) })
}

func (p *peer) silence() string {
	var tried []string
	for _, a := range p.tried {
		tried = append(tried, a.Addr().String())
	}
	return fmt.Sprintf("peer %s does not answer (tried %s): check that it runs with --accept-peers, and that UDP port %d is open on the way; "+
		"on a hotspot that isolates its clients, give both nodes a --peer beyond it", p.Peer, strings.Join(tried, ", "), p.Port)
}

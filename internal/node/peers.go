package node

import (
	"context"
	"net/netip"
	"slices"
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
	maxPeerAddresses                = 4 // of one name
)

// peers keeps the addresses of the --peer links current. Names and routes change,
// so a peer is resolved again for as long as it is silent, and never otherwise.
type peers struct {
	node     *Node
	again    chan struct{}
	warnings warnings.Current
	known    atomic.Pointer[[]netip.Addr] // of greeted, with no zones

	// These belong to the loop.
	greeted    []netip.AddrPort
	suspicions uint64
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
	if n := s.Count(tally.LinksSuspected) + s.Count(tally.LinksClosed); n != p.suspicions {
		p.suspicions = n
		p.recheck()
	}
}

func (p *peers) follow(ctx context.Context) {
	addresses := make([][]netip.AddrPort, len(p.node.opts.Peers))
	for gap := firstResolveGap; len(addresses) > 0; gap = min(2*gap, lastResolveGap) {
		var retry <-chan time.Time
		if silent := p.resolveSilent(ctx, addresses); silent {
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

// resolveSilent updates the addresses of the peers that have no working path, and
// reports whether there are any.
func (p *peers) resolveSilent(ctx context.Context, addresses [][]netip.AddrPort) (silent bool) {
	n := p.node
	up := map[udp.Endpoint]bool{}
	_ = n.Ask(ctx, func(now time.Duration) { // It fails only while stopping.
		for _, neighbor := range n.station.Links.Neighbors(now) {
			for _, path := range neighbor.Paths {
				if path.State == link.Up {
					up[endpoint(path.Addr)], up[udp.Endpoint{Address: path.Addr.To}] = true, true
				}
			}
		}
	})
	var warnings []string
	for i, peer := range n.opts.Peers {
		if slices.ContainsFunc(addresses[i], func(a netip.AddrPort) bool { return up[endpoint(link.Addr{To: a})] }) {
			continue
		}
		silent = true
		if err := p.resolve(ctx, peer, &addresses[i]); err != nil {
			warnings = append(warnings, err.Error())
		}
		// One slow name does not hold up the peers before it.
		_ = n.Ask(ctx, func(now time.Duration) {
			if all := slices.Concat(addresses...); !slices.Equal(all, p.greeted) {
				known := make([]netip.Addr, len(all))
				for i, a := range all {
					known[i] = a.Addr().WithZone("")
				}
				p.known.Store(&known)
				p.greeted = all
				n.station.Links.SetPeers(now, all)
			}
		})
	}
	if ctx.Err() == nil {
		p.warnings.Set(n.log, warnings)
	}
	return silent
}

// resolve keeps the addresses that are still routed if it finds no new ones: the
// name server may be what has gone.
func (p *peers) resolve(ctx context.Context, peer udp.Peer, addresses *[]netip.AddrPort) error {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	conn := p.node.socket
	found, err := conn.Resolve(ctx, peer)
	if err != nil {
		*addresses = slices.DeleteFunc(*addresses, func(a netip.AddrPort) bool { return conn.CheckRoute(endpoint(link.Addr{To: a})) != nil })
		return err
	}
	*addresses = nil
	for _, e := range found[:min(len(found), maxPeerAddresses)] {
		*addresses = append(*addresses, peerAddress(e))
	}
	slices.SortFunc(*addresses, netip.AddrPort.Compare)
	return nil
}

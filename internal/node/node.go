// Package node runs a station in real time, between a device and a socket that it is
// given. It opens nothing, and changes nothing in its process or on its host.
//
// One goroutine, the loop, owns the station. Packets never wait for it. They
// take one of two ways, each on a goroutine of its own:
//
//	outbound.go: device, resolve, seal, socket
//	inbound.go:  socket, check, then device or socket
//
// What those two cannot finish goes to the loop over the bounded queues of
// inbox.go. Everything else reaches the station through Node.Ask.
package node

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// Node is one node of the mesh.
type Node struct {
	opts     Options // Keys and Revocations belong to the loop
	log      *slog.Logger
	started  time.Time
	socket   udp.Socket
	device   Device
	peers    *peers
	inbox    inbox
	unstored chan [][]byte // revocations on their way to StoreRevocations
	stopped  chan struct{} // closed once the loop has ended
	running  sync.WaitGroup

	// The loop swaps these, and any goroutine reads them.
	current     atomic.Pointer[station.Station] // only Plane and Links.Inbound
	owners      atomic.Pointer[owners]
	incarnation atomic.Pointer[Incarnation]
	// tally counts what is dropped away from the data path's workers.
	tally tally.Counters

	// The rest belongs to the loop.
	station    *station.Station
	host       *host
	interfaces map[int]udp.Interface
	past       tally.Totals // of the stations before this one
	notices    notices
	redrawAt   time.Duration
}

// New makes a node, which does nothing until Run. It fails only if the options'
// revocations are not valid.
func New(opts Options, device Device, socket udp.Socket) (*Node, error) {
	n := &Node{
		opts: opts, log: opts.Log, started: time.Now(), socket: socket, device: device,
		unstored: make(chan [][]byte, 1), stopped: make(chan struct{}), interfaces: map[int]udp.Interface{},
	}
	n.inbox.init()
	n.peers, n.host = newPeers(n), newHost(n)
	n.startStation(opts.FirstID())
	if err := n.station.Revoke(n.now(), opts.Revocations...); err != nil {
		return nil, err
	}
	if n.station.Revoked() {
		n.log.Warn(RevokedWarning)
	}
	return n, nil
}

// Run serves until the context has ended and the services have returned, and then says
// goodbye to the neighbours. After it, close the device and the socket, and call Wait.
func (n *Node) Run(ctx context.Context) {
	n.running.Go(newOutbound(n).run)
	data := newInbound(n)
	for _, r := range n.socket.Receivers() {
		n.running.Go(func() { n.receive(r, data) })
	}
	n.running.Go(func() { n.peers.follow(ctx) })
	n.running.Go(func() { n.storeRevocations(ctx) })

	serving, served := context.WithCancel(context.WithoutCancel(ctx))
	n.running.Go(func() {
		defer served()
		for ctx.Err() == nil {
			n.incarnation.Load().serve(ctx)
		}
		if n.opts.Drain != nil {
			n.opts.Drain()
		}
	})
	n.loop(serving)

	n.station.Links.Stop()
	close(n.stopped)
	close(n.unstored)
}

// Wait returns once the goroutines that Run started have ended.
func (n *Node) Wait() { n.running.Wait() }

// ID is the node's present ID. Any goroutine may call it.
func (n *Node) ID() shar.ID { return n.owners.Load().self }

// Station returns the present station. Use it only within Ask, or before Run.
func (n *Node) Station() *station.Station { return n.station }

// SetKeys replaces the mesh keys. Call it within Ask.
func (n *Node) SetKeys(now time.Duration, keys [][32]byte) {
	n.opts.Keys = keys
	n.station.SetKeys(now, keys)
}

// Totals returns the counters since New. Call it within Ask.
func (n *Node) Totals() tally.Totals {
	t := n.station.Totals()
	t.Add(n.past)
	t.Include(&n.tally)
	return t
}

// now is the station's time. It is monotonic, so the date does not matter.
func (n *Node) now() time.Duration { return time.Since(n.started) + 1 }

// startStation begins a new incarnation, in place of the last one if there was one.
func (n *Node) startStation(id shar.ID) {
	if n.station != nil {
		n.station.Links.Stop()
		n.past.Add(n.station.Totals())
	}
	now, opts, next := n.now(), &n.opts, newIncarnation(n, id)
	cfg := station.Config{
		ID: id, Name: opts.Name, Mesh: opts.Mesh, Fanout: opts.Fanout, Keys: opts.Keys, Credentials: opts.Credentials,
		Host: n.host, Log: n.log, Bond: opts.Bond, Entropy: rand.Reader, CloneKey: opts.Identity.CloneKey(),
		OnDuplicateID: n.onDuplicateID, OnRevoked: n.onRevoked, OnOverslept: n.onResumed, OnChanged: next.onChanged,
	}
	rand.Read(cfg.Seed[:])
	n.station = station.New(now, cfg)
	next.station = n.station
	if opts.Services != nil {
		next.services = opts.Services(next)
	}
	if old := n.incarnation.Swap(next); old != nil {
		old.end()
	}
	for _, in := range n.interfaces {
		n.station.Links.SetInterface(now, linkInterface(in))
	}
	n.station.Links.SetPeers(now, n.peers.greeted)
	n.owners.Store(&owners{plan: opts.Plan, self: id})
	n.current.Store(n.station)
}

func linkInterface(in udp.Interface) link.Interface {
	return link.Interface{Index: in.Index, MTU: in.MTU, Wireless: in.Wireless}
}

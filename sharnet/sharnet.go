// Package sharnet runs a node of a SHAR mesh inside a Go program. It needs no
// privilege and no device: TCP and UDP run on a stack in the process.
//
//	node, err := sharnet.Start(ctx, sharnet.Options{Name: "alice", Open: true, Peers: []string{"hub"}})
//	listener, err := node.Listen("tcp", ":80")
//	conn, err := node.Dial(ctx, "tcp", "bob.shar:80")
//
// A node relays for others, and shares a mesh with ordinary daemons. It opens one UDP
// port, and changes nothing else in its process or on its host, so a program may run many.
package sharnet

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/netstack"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/names"
)

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	plan   addr.Plan
	node   *node.Node
	stack  *netstack.Stack
	socket *underlay.Conn
	routes *netwatch.Watcher
	names  atomic.Pointer[names.Service]
	stop   func()
}

// Start opens the node's UDP port, and returns while the node joins the mesh.
// The context is for the start only: the node runs until Close.
func Start(ctx context.Context, options Options) (*Node, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	n := new(Node)
	if err := n.open(options); err != nil {
		n.release()
		return nil, optionError{err}
	}
	n.routes.Start(func() error { n.node.RecheckPeers(); return nil })
	running, cancel := context.WithCancel(context.Background())
	var loop sync.WaitGroup
	loop.Go(func() { n.node.Run(running) })
	n.stop = sync.OnceFunc(func() {
		cancel()
		loop.Wait()
		n.release()
		n.node.Wait()
	})
	return n, nil
}

func (n *Node) open(options Options) error {
	opts, trust, err := options.load()
	if err != nil {
		return err
	}
	n.plan = opts.Plan
	opts.Services = func(self *node.Incarnation) func(context.Context) {
		service := names.NewService(self, opts.Name, opts.Plan, opts.Log)
		n.names.Store(service)
		return service.Run
	}
	id := opts.FirstID()
	n.socket, err = underlay.Open(underlay.Config{
		Port: options.port(), Interfaces: options.Interfaces, ID: id, Offload: true, AddsNoAddress: true, Logger: opts.Log,
	})
	if err != nil {
		return err
	}
	find := func(ctx context.Context, host string) (shar.ID, error) { return n.names.Load().Find(ctx, host) }
	if n.stack, err = netstack.New(netstack.Config{ID: id, Plan: opts.Plan, MTU: wire.MTU, Find: find}); err != nil {
		return err
	}
	opts.Drain = n.stack.Drain
	if n.node, err = node.New(opts, n.stack, n.socket); err != nil {
		return trust.RevocationsError(err)
	}
	n.routes, err = netwatch.Open(true)
	return err
}

// release closes whatever open has made.
func (n *Node) release() {
	if n.routes != nil {
		n.routes.Close()
	}
	if n.socket != nil {
		n.socket.Close()
	}
	if n.stack != nil {
		n.stack.Close()
	}
}

// Close closes the node's listeners and connections, waits up to two seconds for what
// was written to arrive, and leaves the mesh. Later calls do nothing.
func (n *Node) Close() error {
	n.stop()
	return nil
}

// Dial connects to a port of a node, as [net.Dialer.DialContext] does. The network is
// "tcp" or "udp", with 4 or 6 after it if that matters. The host is a name such as
// "bob.shar", an ID or a mesh address. Nothing outside the mesh can be dialled.
//
// For 15 s after Start, Dial waits for a node that is not found, since this one may still
// be joining. A TCP connection has CloseWrite, like a [net.TCPConn].
func (n *Node) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return n.stack.Dial(ctx, network, address)
}

// Listen accepts TCP on the node's mesh addresses, as [net.Listen] does. With no host,
// as in ":80", it takes both IPv4 and IPv6. The ports are the node's own, not the host's.
func (n *Node) Listen(network, address string) (net.Listener, error) {
	return n.stack.Listen(network, address)
}

// ListenPacket is Listen for UDP. Its addresses are of the type [*net.UDPAddr].
func (n *Node) ListenPacket(network, address string) (net.PacketConn, error) {
	return n.stack.ListenPacket(network, address)
}

// ID is the node's ID. One that Options did not assign changes if another node has it too.
func (n *Node) ID() shar.ID { return n.node.ID() }

// Addrs returns the node's mesh addresses, which follow from its ID. An ID too large
// for the IPv4 prefix has none there, and ipv4 is then the zero Addr.
func (n *Node) Addrs() (ipv4, ipv6 netip.Addr) {
	id := n.ID()
	return n.plan.IPv4(id), n.plan.IPv6(id)
}

// Port is the UDP port that the node has on the host.
func (n *Node) Port() int { return int(n.socket.Port()) }

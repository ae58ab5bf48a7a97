// Package netstack is a TCP/IP stack in the process, for a node that has no TUN device.
// To the node it is a device, and to programs a network that holds only the mesh.
//
// It is the only package that uses gVisor.
package netstack

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

const (
	nic = 1
	// maxQueued bounds the bursts that wait for the node. More are dropped.
	maxQueued = 1024
	// drainWait bounds how long Drain waits for the other ends to acknowledge.
	drainWait = 2 * time.Second
	// headStart keeps the node's goodbye from overtaking the packets that nobody
	// acknowledges: resets, last ACKs and UDP.
	headStart = 50 * time.Millisecond
)

// Config describes a stack.
type Config struct {
	ID   shar.ID
	Plan addr.Plan
	MTU  int
	// Find turns a host, as given to Dial, into a node. An error that wraps
	// directory.ErrNotFound may pass.
	Find func(ctx context.Context, host string) (shar.ID, error)
}

// Stack is one node's TCP and UDP. It is safe for concurrent use.
type Stack struct {
	config  Config
	stack   *stack.Stack
	link    *channel.Endpoint
	started time.Time
	// closing ends when Drain or Close is first called.
	closing context.Context
	cancel  context.CancelFunc

	mu        sync.Mutex
	addresses []netip.Prefix
	sockets   map[io.Closer]bool
}

// New starts a stack with the addresses of the ID.
func New(config Config) (*Stack, error) {
	s := &Stack{config: config, link: channel.New(maxQueued, uint32(config.MTU), ""), started: time.Now(), sockets: map[io.Closer]bool{}}
	s.closing, s.cancel = context.WithCancel(context.Background())
	// TCP is Reno. After a timeout, gVisor's CUBIC can reach a window below zero, and never send again.
	s.stack = stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
		HandleLocal:        true,
	})
	// The node cuts bursts into segments, and has authenticated all that it delivers.
	s.link.SupportedGSOKind, s.link.LinkEPCapabilities = stack.HostGSOSupported, stack.CapabilityRXChecksumOffload
	err := asError(s.stack.CreateNIC(nic, s.link))
	if err == nil {
		err = s.SetAddresses(config.Plan.DeviceAddresses(config.ID))
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("cannot start the TCP/IP stack: %w", err)
	}
	for _, p := range []netip.Prefix{config.Plan.IPv4Prefix(), config.Plan.IPv6Prefix()} {
		s.stack.AddRoute(tcpip.Route{Destination: withPrefix(p).Subnet(), NIC: nic})
	}
	return s, nil
}

// SetAddresses replaces the stack's addresses. Sockets bound to no address carry on.
func (s *Stack) SetAddresses(addresses []netip.Prefix) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, old := range s.addresses {
		s.stack.RemoveAddress(nic, withPrefix(old).Address)
	}
	s.addresses = addresses
	for _, p := range addresses {
		a := tcpip.ProtocolAddress{Protocol: protocolOf(p.Addr()), AddressWithPrefix: withPrefix(p)}
		if err := s.stack.AddProtocolAddress(nic, a, stack.AddressProperties{}); err != nil {
			return asError(err)
		}
	}
	return nil
}

// Drain closes every socket, and gives what was written to them a moment to arrive, as
// a kernel does when a process exits. Call it while the node still runs.
func (s *Stack) Drain() {
	s.closeSockets()
	for deadline := time.Now().Add(drainWait); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if !slices.ContainsFunc(s.stack.RegisteredEndpoints(), awaitsAck) && s.link.NumQueued() == 0 {
			break
		}
	}
	if sent := s.stack.Stats(); sent.TCP.SegmentsSent.Value()+sent.UDP.PacketsSent.Value() > 0 {
		time.Sleep(headStart)
	}
}

// awaitsAck is for a closed connection, which keeps its state until all data is sent.
func awaitsAck(e stack.TransportEndpoint) bool {
	sending := []tcp.EndpointState{tcp.StateEstablished, tcp.StateCloseWait, tcp.StateFinWait1, tcp.StateClosing, tcp.StateLastAck}
	conn, ok := e.(*tcp.Endpoint)
	return ok && slices.Contains(sending, conn.EndpointState())
}

// Close ends Read, every socket, and the stack's goroutines.
func (s *Stack) Close() {
	s.closeSockets()
	s.stack.Destroy()
	s.link.Close()
}

func (s *Stack) closeSockets() {
	s.mu.Lock()
	sockets := s.sockets
	s.sockets = nil
	s.mu.Unlock()
	s.cancel()
	for socket := range sockets {
		socket.Close()
	}
}

// track notes an open socket, or closes it and fails if the stack is closing.
func (s *Stack) track(socket io.Closer) error {
	s.mu.Lock()
	open := s.sockets != nil
	if open {
		s.sockets[socket] = true
	}
	s.mu.Unlock()
	if !open {
		socket.Close()
		return net.ErrClosed
	}
	return nil
}

func (s *Stack) forget(socket io.Closer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sockets, socket)
}

func withPrefix(p netip.Prefix) tcpip.AddressWithPrefix {
	return tcpip.AddressWithPrefix{Address: tcpip.AddrFromSlice(p.Addr().AsSlice()), PrefixLen: p.Bits()}
}

func protocolOf(a netip.Addr) tcpip.NetworkProtocolNumber {
	if a.Is4() {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

package netstack

import (
	"fmt"
	"net"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/waiter"
)

// backlog bounds the connections that wait for one listener's Accept.
const backlog = 1024

// Listen is net.Listen on the node's mesh addresses.
func (s *Stack) Listen(network, address string) (net.Listener, error) {
	k, err := s.bind("tcp", network, address)
	if err != nil {
		return nil, opError("listen", network, address, err)
	}
	if err := k.endpoint.Listen(backlog); err != nil {
		k.Close()
		return nil, opError("listen", network, address, asError(err))
	}
	at, _ := k.endpoint.GetLocalAddress() // TCP's never fails.
	return &listener{k, &net.TCPAddr{IP: at.Addr.AsSlice(), Port: int(at.Port)}}, nil
}

// ListenPacket is net.ListenPacket on the node's mesh addresses.
func (s *Stack) ListenPacket(network, address string) (net.PacketConn, error) {
	k, err := s.bind("udp", network, address)
	if err != nil {
		return nil, opError("listen", network, address, err)
	}
	return newUDPConn(k), nil
}

func (s *Stack) bind(transport, network, address string) (*socket, error) {
	t, err := parseTarget(network, address)
	if err != nil {
		return nil, err
	}
	if t.transport != transport {
		return nil, fmt.Errorf("%w: use Listen for tcp, and ListenPacket for udp", net.UnknownNetworkError(network))
	}
	local, err := t.local()
	if err != nil {
		return nil, err
	}
	k, err := s.open(transport, protocolOf(local))
	if err != nil {
		return nil, err
	}
	options := k.endpoint.SocketOptions()
	options.SetV6Only(t.family == "6")
	// As in package net, a port can be listened on again while old connections linger.
	options.SetReuseAddress(transport == "tcp")
	if err := k.endpoint.Bind(fullAddress(local, t.port)); err != nil {
		k.Close()
		return nil, asError(err)
	}
	return k, nil
}

type listener struct {
	*socket
	addr net.Addr
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) Accept() (net.Conn, error) {
	entry, ready := waiter.NewChannelEntry(waiter.ReadableEvents)
	l.events.EventRegister(&entry)
	defer l.events.EventUnregister(&entry)
	for {
		var remote tcpip.FullAddress
		endpoint, events, failure := l.endpoint.Accept(&remote)
		var err error
		switch _, wait := failure.(*tcpip.ErrWouldBlock); {
		case failure == nil:
			var k *socket
			if k, err = l.stack.adopt(endpoint, events); err == nil {
				return newTCPConn(k, remote), nil
			}
		case l.closed.Load():
			err = net.ErrClosed
		case wait:
			<-ready
			continue
		default:
			err = asError(failure)
		}
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.addr, Err: err}
	}
}

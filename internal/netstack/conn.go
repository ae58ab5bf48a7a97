package netstack

import (
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
	"gvisor.dev/gvisor/pkg/waiter"
)

// An idle connection is probed, so that one to a dead node ends after three minutes.
const (
	keepaliveIdle     = time.Minute
	keepaliveInterval = 15 * time.Second
	keepaliveProbes   = 8
)

// socket is what listeners and both kinds of connection share.
type socket struct {
	stack    *Stack
	endpoint tcpip.Endpoint
	events   *waiter.Queue
	closed   atomic.Bool
}

// open makes an endpoint for a transport and a network protocol.
func (s *Stack) open(transport string, protocol tcpip.NetworkProtocolNumber) (*socket, error) {
	number := tcp.ProtocolNumber
	if transport == "udp" {
		number = udp.ProtocolNumber
	}
	events := new(waiter.Queue)
	endpoint, err := s.stack.NewEndpoint(number, protocol, events)
	if err != nil {
		return nil, asError(err)
	}
	return s.adopt(endpoint, events)
}

func (s *Stack) adopt(endpoint tcpip.Endpoint, events *waiter.Queue) (*socket, error) {
	k := &socket{stack: s, endpoint: endpoint, events: events}
	return k, s.track(k)
}

// Close also ends the calls that wait on the socket.
func (k *socket) Close() error {
	if k.closed.Swap(true) {
		return &net.OpError{Op: "close", Err: net.ErrClosed}
	}
	k.stack.forget(k)
	k.endpoint.Close()
	k.events.Notify(waiter.ReadableEvents | waiter.WritableEvents)
	return nil
}

// tcpConn is a gonet.TCPConn with the errors of package net, and with addresses that
// outlast the connection.
type tcpConn struct {
	*gonet.TCPConn
	socket        *socket
	local, remote net.Addr
}

func newTCPConn(k *socket, remote tcpip.FullAddress) *tcpConn {
	idle, interval := tcpip.KeepaliveIdleOption(keepaliveIdle), tcpip.KeepaliveIntervalOption(keepaliveInterval)
	k.endpoint.SetSockOpt(&idle)
	k.endpoint.SetSockOpt(&interval)
	k.endpoint.SetSockOptInt(tcpip.KeepaliveCountOption, keepaliveProbes)
	k.endpoint.SocketOptions().SetKeepAlive(true)
	c := &tcpConn{TCPConn: gonet.NewTCPConn(k.events, k.endpoint), socket: k}
	c.local, c.remote = c.TCPConn.LocalAddr(), &net.TCPAddr{IP: remote.Addr.AsSlice(), Port: int(remote.Port)}
	return c
}

func (c *tcpConn) Read(b []byte) (int, error) {
	n, err := c.TCPConn.Read(b)
	return n, translate("read", err, c.socket.closed.Load())
}

func (c *tcpConn) Write(b []byte) (int, error) {
	n, err := c.TCPConn.Write(b)
	return n, translate("write", err, c.socket.closed.Load())
}

func (c *tcpConn) Close() error         { return c.socket.Close() }
func (c *tcpConn) LocalAddr() net.Addr  { return c.local }
func (c *tcpConn) RemoteAddr() net.Addr { return c.remote }

// SetLinger is that of net.TCPConn: after 0, Close resets the connection.
func (c *tcpConn) SetLinger(seconds int) error {
	c.socket.endpoint.SocketOptions().SetLinger(tcpip.LingerOption{Enabled: seconds >= 0, Timeout: time.Duration(seconds) * time.Second})
	return nil
}

// udpConn is a gonet.UDPConn with the errors of package net.
type udpConn struct {
	*gonet.UDPConn
	socket *socket
}

func newUDPConn(k *socket) *udpConn { return &udpConn{gonet.NewUDPConn(k.events, k.endpoint), k} }

func (c *udpConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadFrom(b)
	return n, err
}

func (c *udpConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.UDPConn.ReadFrom(b)
	return n, from, translate("read", err, c.socket.closed.Load())
}

func (c *udpConn) Write(b []byte) (int, error) {
	n, err := c.UDPConn.Write(b)
	return n, translate("write", err, c.socket.closed.Load())
}

func (c *udpConn) WriteTo(b []byte, to net.Addr) (int, error) {
	a, _ := to.(*net.UDPAddr)
	if a == nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Addr: to, Err: syscall.EINVAL}
	}
	// gVisor tells the family by the length, and package net often gives IPv4 16 bytes.
	n, err := c.UDPConn.WriteTo(b, &net.UDPAddr{IP: a.AddrPort().Addr().Unmap().AsSlice(), Port: a.Port})
	return n, translate("write", err, c.socket.closed.Load())
}

func (c *udpConn) Close() error { return c.socket.Close() }

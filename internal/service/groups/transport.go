package groups

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"
	"golang.org/x/net/netutil"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
)

const (
	maxDatagram = 1500
	maxStreams  = 32
)

// Network is where a group's sockets are made.
type Network interface {
	Listen(network, address string) (net.Listener, error)
	ListenPacket(network, address string) (net.PacketConn, error)
	Dial(ctx context.Context, network, address string) (net.Conn, error)
}

// kernel is the Network of a node that has a device.
type kernel struct{}

func (kernel) Listen(network, address string) (net.Listener, error) {
	return net.Listen(network, address)
}

func (kernel) ListenPacket(network, address string) (net.PacketConn, error) {
	return net.ListenPacket(network, address)
}

func (kernel) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, address)
}

// transport keeps memberlist to mesh addresses, of both families. Its own would
// send from one family only, and take 64 KiB for each datagram.
type transport struct {
	network Network
	plan    addr.Plan
	self    shar.ID
	udp     map[bool]net.PacketConn // by whether it is IPv4
	sockets []io.Closer
	packets chan *memberlist.Packet
	streams chan net.Conn
	closed  chan struct{}
}

func listen(network Network, plan addr.Plan, self shar.ID) (*transport, error) {
	t := &transport{
		network: network, plan: plan, self: self, udp: map[bool]net.PacketConn{},
		packets: make(chan *memberlist.Packet), streams: make(chan net.Conn), closed: make(chan struct{}),
	}
	for _, own := range plan.DeviceAddresses(self) {
		err := t.open(netip.AddrPortFrom(own.Addr(), Port))
		if err != nil && (errors.Is(err, syscall.EADDRINUSE) || own.Addr() == address(plan, self)) {
			return nil, errors.Join(fmt.Errorf("cannot join the group (%w): free port %d, and start again", err, Port), t.Shutdown())
		}
	}
	return t, nil
}

func (t *transport) open(at netip.AddrPort) error {
	udp, err := t.network.ListenPacket("udp", at.String())
	if err != nil {
		return err
	}
	t.udp[at.Addr().Is4()], t.sockets = udp, append(t.sockets, udp)
	tcp, err := t.network.Listen("tcp", at.String())
	if err != nil {
		return err
	}
	t.sockets = append(t.sockets, tcp)
	go t.read(udp)
	go t.accept(netutil.LimitListener(tcp, maxStreams))
	return nil
}

func (t *transport) parse(text string) (netip.AddrPort, error) {
	at, err := netip.ParseAddrPort(text)
	if _, ok := t.plan.ID(at.Addr()); err == nil && !ok {
		err = fmt.Errorf("%s is not in the mesh", at)
	}
	return at, err
}

func (t *transport) read(udp net.PacketConn) {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := udp.ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || n == 0 {
			continue
		}
		if _, foreign := t.parse(from.String()); foreign != nil {
			continue
		}
		select {
		case t.packets <- &memberlist.Packet{Buf: bytes.Clone(buf[:n]), From: from, Timestamp: time.Now()}:
		case <-t.closed:
		}
	}
}

func (t *transport) accept(tcp net.Listener) {
	for {
		conn, err := tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Out of descriptors: that passes.
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if _, err := t.parse(conn.RemoteAddr().String()); err != nil {
			conn.Close()
			continue
		}
		select {
		case t.streams <- conn:
		case <-t.closed:
			conn.Close()
		}
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return address(t.plan, t.self).AsSlice(), Port, nil
}

func (t *transport) WriteTo(datagram []byte, to string) (time.Time, error) {
	at, err := t.parse(to)
	if udp := t.udp[at.Addr().Is4()]; err == nil && udp != nil {
		_, err = udp.WriteTo(datagram, net.UDPAddrFromAddrPort(at))
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(to string, timeout time.Duration) (net.Conn, error) {
	if _, err := t.parse(to); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return t.network.Dial(ctx, "tcp", to)
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }

func (t *transport) Shutdown() error {
	close(t.closed)
	for _, socket := range t.sockets {
		socket.Close()
	}
	return nil
}

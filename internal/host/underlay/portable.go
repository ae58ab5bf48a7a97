package underlay

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	maxDatagram = 64 << 10
	// Enough for a few milliseconds of the fastest flow. More would only add delay,
	// and much less makes TCP resend. Linux doubles it.
	socketBuffer = 640 << 10
)

// portableSockets is a socket for each family, one datagram at a time. It
// serves macOS, and Linux kernels that have no IPv6 at all.
type portableSockets struct {
	v4 *ipv4.PacketConn
	v6 *ipv6.PacketConn // nil without IPv6
}

func listenPortable(config Config) (sockets, error) {
	conn4, err := net.ListenUDP("udp4", &net.UDPAddr{Port: int(config.Port)})
	if err != nil {
		return nil, err
	}
	growBuffers(conn4)
	s := &portableSockets{v4: ipv4.NewPacketConn(conn4)}
	err = errors.Join(s.v4.SetControlMessage(ipv4.FlagInterface|ipv4.FlagDst, true), s.v4.SetMulticastLoopback(false))

	conn6, err6 := net.ListenUDP("udp6", &net.UDPAddr{Port: int(s.port())})
	if err6 == nil {
		growBuffers(conn6)
		s.v6 = ipv6.NewPacketConn(conn6)
		err = errors.Join(err, s.v6.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst, true), s.v6.SetMulticastLoopback(false))
	} else if errors.Is(err6, syscall.EADDRINUSE) {
		err = err6
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// growBuffers asks for large socket buffers. The host's limit may say no.
func growBuffers(conn *net.UDPConn) {
	_ = conn.SetReadBuffer(socketBuffer)
	_ = conn.SetWriteBuffer(socketBuffer)
}

func (s *portableSockets) port() uint16 { return s.v4.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (s *portableSockets) multicast() (*ipv4.PacketConn, *ipv6.PacketConn) { return s.v4, s.v6 }

func (s *portableSockets) Close() error {
	if s.v6 != nil {
		s.v6.Close()
	}
	return s.v4.Close()
}

type portableReader struct {
	readFrom func(buf []byte) (n, index int, to net.IP, from net.Addr, err error)
	buf      []byte
	message  [1]Message
}

func (s *portableSockets) readers() []reader {
	list := []reader{&portableReader{readFrom: func(buf []byte) (int, int, net.IP, net.Addr, error) {
		n, info, from, err := s.v4.ReadFrom(buf)
		if info == nil {
			return 0, 0, nil, nil, err
		}
		return n, info.IfIndex, info.Dst, from, err
	}}}
	if s.v6 == nil {
		return list
	}
	return append(list, &portableReader{readFrom: func(buf []byte) (int, int, net.IP, net.Addr, error) {
		n, info, from, err := s.v6.ReadFrom(buf)
		if info == nil {
			return 0, 0, nil, nil, err
		}
		return n, info.IfIndex, info.Dst, from, err
	}})
}

func (r *portableReader) read() ([]Message, error) {
	if r.buf == nil {
		r.buf = make([]byte, maxDatagram)
	}
	n, index, to, from, err := r.readFrom(r.buf)
	if errors.Is(err, net.ErrClosed) {
		return nil, net.ErrClosed
	}
	sender, ok := from.(*net.UDPAddr)
	if err != nil || !ok {
		return nil, nil // One datagram's trouble is not the socket's.
	}
	source, _ := netip.AddrFromSlice(sender.IP)
	destination, _ := netip.AddrFromSlice(to)
	r.message[0] = Message{
		From: Endpoint{Interface: index, Address: netip.AddrPortFrom(source.Unmap(), uint16(sender.Port))},
		To:   destination.Unmap(), Data: r.buf[:n:n], Stride: n,
	}
	return r.message[:], nil
}

// losses counts what a writer has dropped since its last flush.
type losses struct {
	dropped int
	cause   error
}

func (l *losses) add(datagrams int, cause error) { l.dropped, l.cause = l.dropped+datagrams, cause }

func (l *losses) take() (int, error) {
	taken := *l
	*l = losses{}
	return taken.dropped, taken.cause
}

type portableWriter struct {
	sockets *portableSockets
	lost    losses
}

func (s *portableSockets) newWriter(bool) writer { return &portableWriter{sockets: s} }

func (w *portableWriter) queue(p parcel) {
	to := net.UDPAddrFromAddrPort(p.to.Address)
	for datagram := range slices.Chunk(p.data, p.stride) {
		err := error(syscall.EAFNOSUPPORT)
		if p.to.Address.Addr().Is4() {
			_, err = w.sockets.v4.WriteTo(datagram, &ipv4.ControlMessage{IfIndex: p.to.Interface, Src: p.source.AsSlice()}, to)
		} else if w.sockets.v6 != nil {
			_, err = w.sockets.v6.WriteTo(datagram, &ipv6.ControlMessage{IfIndex: p.to.Interface, Src: p.source.AsSlice()}, to)
		}
		if err != nil {
			w.lost.add(1, err)
		}
	}
}

func (w *portableWriter) flush() (int, error) { return w.lost.take() }

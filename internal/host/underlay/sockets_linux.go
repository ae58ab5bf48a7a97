package underlay

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	// controlClass is CS6, "network control". Wi-Fi sends it in the voice queue.
	controlClass = 0xc0
	// controlPriority is the first band of the default queueing discipline.
	controlPriority = 6
)

// fastSockets is two dual-stack sockets that share the port: the kernel steers
// each unicast datagram to one of them by its first bit.
//
// Their system calls cannot block, so they are made raw. Telling the scheduler
// about them would cost more than a small one takes.
type fastSockets struct {
	control, data *fastSocket // the same socket, if the kernel cannot steer
	v4            *ipv4.PacketConn
	v6            *ipv6.PacketConn
}

type fastSocket struct {
	*net.UDPConn
	raw       syscall.RawConn
	segmented bool // one send may carry many datagrams
}

func listen(config Config) (sockets, error) {
	// The first socket is bound alone and shares the port only afterwards.
	// Otherwise a second daemon would silently take half of our datagrams.
	control, err := bind(config, false)
	if errors.Is(err, unix.EAFNOSUPPORT) {
		return listenPortable(config)
	}
	if err != nil {
		return nil, err
	}
	s := &fastSockets{control, control, ipv4.NewPacketConn(control.UDPConn), ipv6.NewPacketConn(control.UDPConn)}
	config.Port = s.port()
	if control.set(unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) != nil {
		return s, nil
	}
	data, err := bind(config, true)
	if err != nil {
		return s, nil
	}
	if err := steer(data); err != nil {
		data.Close()
		return s, nil
	}
	s.data = data
	// In this order, because setting the class also sets the priority.
	_ = control.set(unix.SOL_IP, unix.IP_TOS, controlClass)
	_ = control.set(unix.SOL_IPV6, unix.IPV6_TCLASS, controlClass)
	_ = control.set(unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority)
	return s, nil
}

// bind makes the socket itself, because package net would settle for IPv4 alone
// while the loopback interface is down.
func bind(config Config, share bool) (*fastSocket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "udp")
	defer file.Close()
	s := new(fastSocket)
	if s.raw, err = file.SyscallConn(); err != nil {
		return nil, err
	}
	if err := s.configure(config.Offload, share); err != nil {
		return nil, err
	}
	if err := unix.Bind(fd, &unix.SockaddrInet6{Port: int(config.Port)}); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	s.UDPConn = conn.(*net.UDPConn)
	if s.raw, err = s.SyscallConn(); err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

func (s *fastSocket) configure(offload, share bool) error {
	for forced, limited := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if s.set(unix.SOL_SOCKET, forced, socketBuffer) != nil {
			_ = s.set(unix.SOL_SOCKET, limited, socketBuffer)
		}
	}
	if offload {
		_ = s.set(unix.SOL_UDP, unix.UDP_GRO, 1)
		s.segmented = s.set(unix.SOL_UDP, unix.UDP_SEGMENT, 0) == nil
	}
	errs := []error{
		s.set(unix.SOL_IPV6, unix.IPV6_V6ONLY, 0),
		s.set(unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1),
		s.set(unix.SOL_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
		s.set(unix.SOL_IP, unix.IP_MULTICAST_LOOP, 0),
		// A narrow link on the way must fragment our datagrams, not swallow them.
		s.set(unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT),
	}
	if share { // Multicast is not steered: both sockets would get every hello.
		errs = append(errs, s.set(unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
			s.set(unix.SOL_IP, unix.IP_MULTICAST_ALL, 0), s.set(unix.SOL_IPV6, unix.IPV6_MULTICAST_ALL, 0))
	}
	return errors.Join(errs...)
}

func (s *fastSocket) set(level, option, value int) error {
	return s.with(func(fd int) error { return unix.SetsockoptInt(fd, level, option, value) })
}

func (s *fastSocket) with(f func(fd int) error) (err error) {
	if closed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

// steer makes a datagram's first bit the index of its socket, in the order bound.
func steer(s *fastSocket) error {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: 0},
		{Code: unix.BPF_ALU | unix.BPF_RSH | unix.BPF_K, K: 7},
		{Code: unix.BPF_RET | unix.BPF_A},
	}
	return s.with(func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	})
}

func (s *fastSockets) port() uint16 { return s.control.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (s *fastSockets) multicast() (*ipv4.PacketConn, *ipv6.PacketConn) { return s.v4, s.v6 }

func (s *fastSockets) readers() []reader {
	if s.data == s.control {
		return []reader{newFastReader(s.control)}
	}
	return []reader{newFastReader(s.control), newFastReader(s.data)}
}

func (s *fastSockets) newWriter(control bool) writer {
	if control {
		return newFastWriter(s.control)
	}
	return newFastWriter(s.data)
}

func (s *fastSockets) Close() error {
	if s.data != s.control {
		s.data.Close()
	}
	return s.control.Close()
}

// multiHeader is the kernel's mmsghdr.
type multiHeader struct {
	unix.Msghdr
	size uint32
}

// networkOrder converts a port to or from the byte order of a socket address.
func networkOrder(port uint16) uint16 {
	var b [2]byte
	binary.BigEndian.PutUint16(b[:], port)
	return binary.NativeEndian.Uint16(b[:])
}

package doctor

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	// headBytes covers the IP and UDP headers, and a datagram's type.
	headBytes = 64
	// maxPerCount keeps a flood from holding the doctor up.
	maxPerCount = 10_000
)

// tap is a packet socket on each interface. It sees arrivals before the firewall
// does, and departures after it.
type tap struct {
	traffic
	sockets []int
	port    int
	own     []netip.Addr   // Our hellos on one interface may arrive on another.
	noIPv6  map[int]string // names of interfaces, by index
}

func openTap(interfaces []net.Interface, port int) *tap {
	t := &tap{port: port, noIPv6: map[int]string{}, traffic: traffic{known: true}}
	everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	for _, in := range interfaces {
		t.own = append(t.own, addresses(&in)...)
		if ipv6IsOff(in.Name) {
			t.noIPv6[in.Index] = in.Name
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err == nil {
			t.sockets = append(t.sockets, fd)
			err = errors.Join(keepPort(fd, port), unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: in.Index}))
		}
		t.known = t.known && err == nil
	}
	return t
}

// keepPort has the kernel drop what is not for our port, so that other traffic
// cannot crowd the hellos out. Our datagrams have no IP options.
func keepPort(fd, port int) error {
	const portInIPv4, portInIPv6 = 22, 42
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: portInIPv4},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jt: 2},
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: portInIPv6},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: headBytes},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}

func (t *tap) count() traffic {
	var head [headBytes]byte
	for _, fd := range t.sockets {
		for range maxPerCount {
			n, from, err := unix.Recvfrom(fd, head[:], 0)
			frame, ok := from.(*unix.SockaddrLinklayer)
			if err != nil || !ok {
				break
			}
			switch source, isHello := helloSource(head[:n], t.port); {
			case !isHello:
			case frame.Pkttype == unix.PACKET_OUTGOING:
				t.out++
			case frame.Pkttype == unix.PACKET_OTHERHOST || slices.Contains(t.own, source):
			case source.Is6() && t.noIPv6[frame.Ifindex] != "": // No firewall is to blame.
				t.deaf = t.noIPv6[frame.Ifindex]
			default:
				t.in++
			}
		}
	}
	return t.traffic
}

func (t *tap) close() {
	for _, fd := range t.sockets {
		unix.Close(fd)
	}
}

// helloSource returns the sender of an IP packet that holds a hello for the port.
func helloSource(packet []byte, port int) (source netip.Addr, ok bool) {
	var udp []byte
	switch {
	case len(packet) > 48 && packet[0]>>4 == 6 && packet[6] == unix.IPPROTO_UDP:
		source, udp = netip.AddrFrom16([16]byte(packet[8:])), packet[40:]
	case len(packet) > 28 && packet[0] == 0x45 && packet[9] == unix.IPPROTO_UDP:
		source, udp = netip.AddrFrom4([4]byte(packet[12:])), packet[20:]
	default:
		return source, false
	}
	return source, int(binary.BigEndian.Uint16(udp[2:])) == port && udp[8] == wire.DatagramHello
}

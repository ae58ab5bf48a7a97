package lab_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

const port = 9000

var everyone = netip.MustParseAddr("255.255.255.255")

func address(id shar.ID) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(id)}) }

// bare is a lab with no daemons. Its nodes have a UDP socket each, and know all
// hardware addresses, so that only the wiring decides what arrives.
type bare struct {
	*lab.Lab
	tb      testing.TB
	sockets map[shar.ID]*net.UDPConn
}

func newBare(tb testing.TB, spec string) bare {
	b := bare{labtest.Up(tb, spec, idle), tb, map[shar.ID]*net.UDPConn{}}
	links := map[shar.ID]netlink.Link{}
	for _, n := range b.Graph().Nodes {
		must(tb, b.Do(n.ID, func() (err error) {
			links[n.ID], err = netlink.LinkByName(lab.Interface)
			return err
		}))
	}
	for id, link := range links {
		must(tb, b.Do(id, func() (err error) {
			for other, l := range links {
				must(tb, netlink.NeighAdd(&netlink.Neigh{
					LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: address(other).AsSlice(), HardwareAddr: l.Attrs().HardwareAddr,
				}))
			}
			must(tb, netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: address(id).AsSlice(), Mask: net.CIDRMask(24, 32)}}))
			must(tb, netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Dst: &net.IPNet{IP: net.IPv4zero.To4(), Mask: net.CIDRMask(0, 32)}}))
			b.sockets[id], err = net.ListenUDP("udp4", &net.UDPAddr{Port: port})
			return err
		}))
		tb.Cleanup(func() { _ = b.sockets[id].Close() })
		b.option(id, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20)
	}
	return b
}

func (b bare) option(id shar.ID, level, name, value int) {
	raw, err := b.sockets[id].SyscallConn()
	must(b.tb, err)
	must(b.tb, raw.Control(func(fd uintptr) { must(b.tb, unix.SetsockoptInt(int(fd), level, name, value)) }))
}

// send returns the sizes of the datagrams that each other node got. No loss may
// show at the sender.
func (b bare) send(from shar.ID, to netip.Addr, count, size int) map[shar.ID][]int {
	b.tb.Helper()
	for range count {
		_, err := b.sockets[from].WriteToUDPAddrPort(make([]byte, size), netip.AddrPortFrom(to, port))
		must(b.tb, err)
	}
	got := map[shar.ID][]int{}
	buffer := make([]byte, 1<<16)
	for id, socket := range b.sockets {
		// A second look, in case this thread lost the processor before the first.
		for misses := 0; misses < 2; {
			must(b.tb, socket.SetReadDeadline(time.Now().Add(15*time.Millisecond)))
			if n, err := socket.Read(buffer); err != nil {
				misses++
			} else if id != from {
				got[id] = append(got[id], n)
			}
		}
	}
	return got
}

func (b bare) expect(from shar.ID, to netip.Addr, size int, want ...shar.ID) {
	b.tb.Helper()
	var got []shar.ID
	for id, sizes := range b.send(from, to, 1, size) {
		got = append(got, slices.Repeat([]shar.ID{id}, len(sizes))...)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		b.tb.Errorf("%d bytes from %d to %s reached %v, want %v", size, from, to, got, want)
	}
}

func TestOnlyNeighboursHear(t *testing.T) {
	t.Parallel()
	b := newBare(t, "line:4")
	b.expect(2, everyone, 10, 1, 3)
	b.expect(2, address(3), 10, 3)
	b.expect(2, address(4), 10)

	// Another process sees the same lab.
	again, err := lab.Open(b.Name())
	must(t, err)
	must(t, again.Cut(3, 2))
	b.expect(2, everyone, 10, 1)
	b.expect(3, address(2), 10)
	must(t, b.Do(2, func() error {
		iface, err := net.InterfaceByName(lab.Interface)
		if err == nil && iface.Flags&net.FlagRunning == 0 {
			t.Error("the cut took the carrier away")
		}
		return err
	}))
	must(t, b.Cut(3, 4))
	b.expect(3, everyone, 10)
	must(t, b.Heal(2, 3))
	b.expect(3, everyone, 10, 2)
	if b.Cut(1, 3) == nil || b.Cut(1, 9) == nil || b.Impair(1, 2, lab.Fault{UnicastLoss: 2}) == nil {
		t.Error("a change that makes no sense was accepted")
	}
}

func TestFaults(t *testing.T) {
	t.Parallel()
	b := newBare(t, "line:3")
	must(t, b.Impair(2, 1, lab.Fault{UnicastLoss: 1, MulticastLoss: 1}))
	b.expect(2, everyone, 10, 3)
	b.expect(2, address(1), 10)
	b.expect(1, address(2), 10, 2)

	must(t, b.Impair(2, 1, lab.Fault{MTU: 1000}))
	b.expect(2, address(1), 1000-28, 1)
	b.expect(2, address(1), 1001-28)

	// The bounds are over six standard deviations wide.
	must(t, b.Impair(2, 1, lab.Fault{UnicastLoss: 0.2, MulticastLoss: 0.7}))
	if got := len(b.send(2, address(1), 1000, 10)[1]); got < 720 || got > 880 {
		t.Errorf("%d of 1000 unicast frames passed a loss of 0.2", got)
	}
	if got := b.send(2, everyone, 1000, 10); len(got[1]) < 210 || len(got[1]) > 390 || len(got[3]) != 1000 {
		t.Errorf("of 1000 broadcasts, %d passed a loss of 0.7 and %d a clean link", len(got[1]), len(got[3]))
	}
}

func TestOffloadedBurstsStayWholeOnCleanLinks(t *testing.T) {
	t.Parallel()
	b := newBare(t, "line:2")
	b.option(1, unix.SOL_UDP, unix.UDP_SEGMENT, 1000)
	b.option(2, unix.SOL_UDP, unix.UDP_GRO, 1)
	if got := b.send(1, address(2), 1, 40_000)[2]; !slices.Equal(got, []int{40_000}) {
		t.Errorf("got %v", got)
	}
	must(t, b.Impair(1, 2, lab.Fault{MTU: 1200}))
	if got := b.send(1, address(2), 1, 40_000)[2]; len(got) != 40 {
		t.Errorf("a link with a fault must judge each datagram: got %v", got)
	}
}

func TestSentCountsEachFrameOnce(t *testing.T) {
	t.Parallel()
	b := newBare(t, "line:3")
	before, err := b.Sent()
	must(t, err)
	b.send(2, everyone, 100, 1000)
	after, err := b.Sent()
	must(t, err)
	// The slack is for the kernels' first multicast listener reports.
	if extra := after - before - 100*(14+20+8+1000); extra > 1300 {
		t.Errorf("counted %d bytes", after-before)
	}
}

func (b bare) host(id shar.ID) traffic.Host {
	return func(f func() error) error { return b.Do(id, f) }
}

func TestOutageIsAsLongAsTheCut(t *testing.T) {
	t.Parallel()
	b := newBare(t, "line:2")
	const cut = 300 * time.Millisecond
	o, err := traffic.MeasureOutage(t.Context(), b.host(1), address(2), 30*time.Second, func() error {
		err := b.Cut(1, 2)
		time.Sleep(cut)
		if err != nil {
			return err
		}
		return b.Heal(1, 2)
	})
	if err != nil || !o.Recovered || o.Gap < cut*2/3 || o.Lost == 0 {
		t.Errorf("healed: %+v, %v", o, err)
	}
	o, err = traffic.MeasureOutage(t.Context(), b.host(1), address(2), time.Second, func() error { return b.Cut(1, 2) })
	if err != nil || o.Recovered {
		t.Errorf("never healed: %+v, %v", o, err)
	}
}

func BenchmarkWire(b *testing.B) {
	l := newBare(b, "line:2")
	for b.Loop() {
		rate, err := traffic.Stream(b.Context(), l.host(1), l.host(2), address(2), 0, time.Second)
		must(b, err)
		b.ReportMetric(rate/1e9, "Gbit/s")
	}
}

func BenchmarkUp(b *testing.B) {
	for _, nodes := range []int{100, 1000} {
		b.Run(fmt.Sprint(nodes), func(b *testing.B) {
			for b.Loop() {
				labtest.Up(b, fmt.Sprintf("geo:%d", nodes), idle)
			}
		})
	}
}

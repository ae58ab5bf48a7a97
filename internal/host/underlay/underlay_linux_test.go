package underlay

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

var check = testenv.Check

// neighbour is the far end of a cable: a namespace of its own, with a plain socket.
type neighbour struct {
	*net.UDPConn
	near netlink.Link // our end
}

var (
	far6 = netip.MustParseAddr("fe80::2")
	far4 = netip.MustParseAddr("169.254.9.9")
)

func sysctl(t *testing.T, name, value string) {
	t.Helper()
	check(t, os.WriteFile("/proc/sys/net/"+name, []byte(value), 0))
}

// plugIn makes an interface with a neighbour on it, who listens to group.
func plugIn(t *testing.T, name string, group netip.Addr) neighbour {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	check(t, err)
	_, err = netns.New()
	check(t, err)
	check(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "far"}, PeerName: name, PeerNamespace: netlink.NsFd(home)}))
	far, err := net.InterfaceByName("far")
	check(t, err)
	sysctl(t, "ipv6/conf/far/addr_gen_mode", "1")
	sysctl(t, "ipv4/conf/all/rp_filter", "1")
	check(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: far.Index}}))
	check(t, errors.Join(addAddress(far.Index, netip.PrefixFrom(far6, 64)), addAddress(far.Index, netip.PrefixFrom(far4, 16))))
	network := map[bool]string{true: "udp4", false: "udp6"}[group.Is4()]
	conn, err := net.ListenMulticastUDP(network, far, &net.UDPAddr{IP: group.AsSlice(), Port: DefaultPort})
	check(t, err)
	check(t, errors.Join(conn.SetReadBuffer(1<<20), netns.Set(home)))
	t.Cleanup(func() { conn.Close() })
	near, err := netlink.LinkByName(name)
	check(t, err)
	check(t, netlink.LinkSetUp(near))
	return neighbour{conn, near}
}

// hears sends until the neighbour hears it, and returns our address as it saw it.
func (n neighbour) hears(t *testing.T, send func([]byte) error) (from netip.AddrPort) {
	t.Helper()
	text, buf := fmt.Appendf(nil, "%d", rand.Int()), make([]byte, 100)
	testenv.Eventually(t, "the neighbour hears us", func() bool {
		_ = send(text)
		check(t, n.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
		for {
			size, sender, err := n.ReadFromUDPAddrPort(buf)
			if from = sender; err != nil || bytes.Equal(buf[:size], text) {
				return err == nil
			}
		}
	})
	return from
}

func (n neighbour) say(t *testing.T, to netip.Addr, text string) {
	t.Helper()
	_, err := n.WriteToUDPAddrPort([]byte(text), netip.AddrPortFrom(to, DefaultPort))
	check(t, err)
}

func start(t *testing.T, listen func(Config) (sockets, error), interfaces ...string) *Conn {
	t.Helper()
	c, err := open(Config{Port: DefaultPort, Interfaces: interfaces, Device: "shar0", ID: 7, Offload: true}, listen)
	check(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

// collect runs the receivers, and yields copies of the messages.
func collect(c *Conn) <-chan Message {
	out := make(chan Message, 1000)
	for _, r := range c.Receivers() {
		go func() {
			for messages, err := r.Receive(); err == nil; messages, err = r.Receive() {
				for _, m := range messages {
					m.Data = slices.Clone(m.Data)
					out <- m
				}
			}
		}()
	}
	return out
}

func next[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(10 * time.Second):
		t.Fatalf("no %T came", v)
	}
	return v
}

func wantEvent(t *testing.T, c *Conn, name string, usable bool) Interface {
	t.Helper()
	e := next(t, c.Events())
	if e.Name != name || e.Usable != usable || e.Wireless {
		t.Fatalf("got %+v, want %s usable=%v", e, name, usable)
	}
	return e.Interface
}

func withBothSockets(t *testing.T, test func(*testing.T, func(Config) (sockets, error))) {
	for name, listen := range map[string]func(Config) (sockets, error){"fast": listen, "portable": listenPortable} {
		t.Run(name, func(t *testing.T) {
			if testenv.InNamespace(t) {
				test(t, listen)
			}
		})
	}
}

// exchange has multicast and unicast cross the cable, both ways.
func exchange(t *testing.T, c *Conn, heard <-chan Message, n neighbour, in Interface, group netip.Addr) {
	t.Helper()
	ours, theirs := in.IPv6, far6
	if group.Is4() {
		ours, theirs = in.IPv4, far4
	}
	sender, peer := c.NewControlSender(), Endpoint{Interface: in.Index, Address: netip.AddrPortFrom(theirs, DefaultPort)}
	for _, send := range []func([]byte) error{
		func(b []byte) error { return sender.Multicast(in.Index, b) },
		func(b []byte) error { return sender.Send(peer, b) },
	} {
		if from := n.hears(t, send); from.Addr().WithZone("") != ours || from.Port() != DefaultPort {
			t.Fatalf("sent from %v, want %v", from, ours)
		}
	}
	for _, to := range []netip.Addr{group, ours} {
		n.say(t, to, "hello")
		if m := next(t, heard); m.From != peer || m.To != to || !m.Named || string(m.Data) != "hello" {
			t.Fatalf("sent to %v, got %+v", to, m)
		}
	}
}

func TestInterfacesComeAndGo(t *testing.T) {
	withBothSockets(t, func(t *testing.T, listen func(Config) (sockets, error)) {
		sysctl(t, "ipv6/conf/default/dad_transmits", "100")                                    // The kernel's own address never gets ready.
		check(t, netlink.LinkSetDown(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}})) // As in a bare namespace.
		c := start(t, listen, "*")
		heard := collect(c)
		plugIn(t, "shar0", group6)
		n := plugIn(t, "eth0", group6)
		in := wantEvent(t, c, "eth0", true)
		exchange(t, c, heard, n, in, group6)

		check(t, netlink.LinkSetDown(n.near))
		wantEvent(t, c, "eth0", false)
		if err := c.NewControlSender().Multicast(in.Index, []byte{1}); !errors.Is(err, ErrUnusable) {
			t.Errorf("multicast while down: %v", err)
		}
		check(t, netlink.LinkSetUp(n.near))
		in = wantEvent(t, c, "eth0", true)
		exchange(t, c, heard, n, in, group6)

		check(t, errors.Join(addAddress(in.Index, netip.MustParsePrefix("fe80::77/64")), removeAddress(in.Index, netip.PrefixFrom(in.IPv6, 64))))
		for in = next(t, c.Events()).Interface; !slices.Contains(c.Interfaces(), in); {
			in = next(t, c.Events()).Interface
		}
		exchange(t, c, heard, n, in, group6)

		check(t, netlink.LinkDel(n.near))
		testenv.Eventually(t, "the interface is gone", func() bool { return len(c.Interfaces()) == 0 && len(c.Warnings()) == 1 })
	})
}

func TestIPv4WhereIPv6IsOff(t *testing.T) {
	withBothSockets(t, func(t *testing.T, listen func(Config) (sockets, error)) {
		sysctl(t, "ipv6/conf/default/disable_ipv6", "1")
		sysctl(t, "ipv4/conf/all/rp_filter", "1")
		n := plugIn(t, "eth0", group4)
		c := start(t, listen, "eth0")
		in := wantEvent(t, c, "eth0", true)
		if in.IPv4.String() != "169.254.1.7" || in.IPv6.IsValid() {
			t.Fatalf("got %+v", in)
		}
		exchange(t, c, collect(c), n, in, group4)
		check(t, c.Close())
		if left, err := netlink.AddrList(n.near, netlink.FAMILY_ALL); err != nil || len(left) > 0 {
			t.Errorf("left behind: %v, %v", left, err)
		}
	})
}

func TestANeighbourWithoutIPv6IsAnswered(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	sysctl(t, "ipv4/conf/all/rp_filter", "0")
	sysctl(t, "ipv4/conf/default/rp_filter", "0")
	n := plugIn(t, "eth0", group4)
	c := start(t, listen, "eth0")
	heard := collect(c)
	if in := wantEvent(t, c, "eth0", true); in.IPv4.IsValid() {
		t.Fatalf("IPv4 before anyone needs it: %+v", in)
	}
	n.say(t, group4, "hello")
	next(t, heard)
	exchange(t, c, heard, n, wantEvent(t, c, "eth0", true), group4)
}

func loopback(c *Conn, address string) Endpoint {
	return Endpoint{Address: netip.AddrPortFrom(netip.MustParseAddr(address), c.Port())}
}

func TestBatchesArriveWhole(t *testing.T) {
	withBothSockets(t, func(t *testing.T, listen func(Config) (sockets, error)) {
		c := start(t, listen)
		_, fast := c.sockets.(*fastSockets)
		heard, sender := collect(c), c.NewDataSender()
		data := make([]byte, 100*1440+17)
		for i := range data {
			data[i] = 0x80 | byte(i/1440)
		}
		// At 1280 the kernel refuses offload, and the datagrams go as fragments.
		for _, mtu := range []int{1500, 1280} {
			check(t, netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}, mtu))
			for _, address := range []string{"127.0.0.1", "::1"} {
				sender.Queue(loopback(c, "192.0.2.1"), data[:3000], 1440) // This namespace has no route there.
				sender.Queue(loopback(c, address), data, 1440)
				if dropped, err := sender.Flush(); dropped != 3 || !errors.Is(err, unix.ENETUNREACH) {
					t.Fatalf("%d dropped: %v", dropped, err)
				}
				var got [][]byte
				messages := 0
				for ; len(got) < 101; messages++ {
					m := next(t, heard)
					if got = slices.AppendSeq(got, m.Datagrams()); m.Named || m.From.Address != loopback(c, address).Address {
						t.Fatalf("from %v, named %v", m.From, m.Named)
					}
				}
				if !slices.EqualFunc(got, slices.Collect(slices.Chunk(data, 1440)), bytes.Equal) || (messages == 3) != (fast && mtu == 1500) {
					t.Errorf("MTU %d, %s: %d datagrams in %d messages", mtu, address, len(got), messages)
				}
			}
		}
	})
}

func residentPages(t *testing.T, memory []byte) int {
	t.Helper()
	pages := make([]byte, len(memory)/os.Getpagesize())
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&memory[0])), uintptr(len(memory)), uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Fatal(errno)
	}
	return bytes.Count(pages, []byte{1})
}

func TestAFloodSparesControlAndItsMemoryIsGivenBack(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	c := start(t, listen)
	control, data, sender := c.Receivers()[0], c.Receivers()[1], c.NewDataSender()
	flood, to := bytes.Repeat([]byte{0x80}, 60000), loopback(c, "::1")
	allocations := testing.AllocsPerRun(100, func() {
		sender.Queue(to, flood, 1500)
		_, err := sender.Flush()
		if messages, _ := data.Receive(); err != nil || len(messages[0].Data) != len(flood) {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	for range 300 { // Several times what the socket holds.
		sender.Queue(to, flood, 1500)
	}
	_, _ = sender.Flush()
	check(t, c.NewControlSender().Send(to, []byte{0x7f}))
	if messages, err := control.Receive(); err != nil || len(messages) != 1 || messages[0].Data[0] != 0x7f {
		t.Fatalf("control got %d messages: %v", len(messages), err)
	}

	memory := data.(*Receiver).reader.(*fastReader).memory
	if residentPages(t, memory) == 0 {
		t.Fatal("no page is resident under load")
	}
	ended := make(chan error)
	go func() {
		var err error
		for err == nil {
			_, err = data.Receive()
		}
		ended <- err
	}()
	testenv.Eventually(t, "the memory is given back", func() bool { return residentPages(t, memory) == 0 })
	c.Close()
	if err := next(t, ended); !errors.Is(err, net.ErrClosed) {
		t.Error(err)
	}
}

func TestRefusals(t *testing.T) {
	withBothSockets(t, func(t *testing.T, listen func(Config) (sockets, error)) {
		wantError := func(err error, text string) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), text) {
				t.Errorf("got %v, want %q", err, text)
			}
		}
		c := start(t, listen)
		_, err := open(Config{Port: DefaultPort}, listen)
		wantError(err, "port 5348 is in use")

		device := plugIn(t, "shar0", group6)
		check(t, addAddress(device.near.Attrs().Index, netip.MustParsePrefix("10.192.0.1/10")))
		_, err = c.Resolve(t.Context(), Peer{Host: "10.192.0.2", Port: 1})
		wantError(err, "cannot run over itself")
		_, err = c.Resolve(t.Context(), Peer{Host: "192.0.2.1", Port: 1})
		wantError(err, "no route")
		if got, err := c.Resolve(t.Context(), Peer{Host: "localhost", Port: c.Port()}); err != nil || !slices.Contains(got, loopback(c, "127.0.0.1")) {
			t.Errorf("localhost is %v: %v", got, err)
		}
	})
}

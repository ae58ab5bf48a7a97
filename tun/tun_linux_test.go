package tun

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

var (
	own   = []netip.Prefix{netip.MustParsePrefix("10.192.0.1/10"), netip.MustParsePrefix("fd53::1/96")}
	peers = []netip.Addr{netip.MustParseAddr("10.192.0.2"), netip.MustParseAddr("fd53::2")}
	check = testenv.Check
)

func testConfig(offload bool) Config {
	return Config{Name: "shar0", MTU: 1400, Addresses: own, Offload: offload, Headroom: 100, Tailroom: 16}
}

func open(t *testing.T, offload bool) *Device {
	t.Helper()
	d, err := Open(testConfig(offload))
	check(t, err)
	t.Cleanup(func() { d.Close() })
	if d.port.Load().offloaded != offload {
		t.Fatalf("offload is %v", d.port.Load().offloaded)
	}
	return d
}

func withBothDrivers(t *testing.T, test func(*testing.T, *Device)) {
	for _, offload := range []bool{true, false} {
		t.Run(fmt.Sprint("offload=", offload), func(t *testing.T) {
			if testenv.InNamespace(t) {
				test(t, open(t, offload))
			}
		})
	}
}

// pump hands every batch to f until the device is closed.
func pump(d *Device, f func(Batch, *Writer)) {
	buf, w := make([]byte, ReadSize), d.NewWriter()
	for {
		burst, err := d.Read(buf)
		if err != nil {
			return
		}
		f(burst.Split(28), w)
	}
}

// mirror sends packets back with their addresses swapped, which keeps their
// checksums right. The host then talks to itself through the device.
func mirror(seen func(Batch)) func(Batch, *Writer) {
	var packets [][]byte
	return func(batch Batch, w *Writer) {
		seen(batch)
		packets = packets[:0]
		for i := range batch.Len() {
			packet := batch.Packet(i)
			addresses := packet[12:20]
			if packet[0]>>4 == 6 {
				addresses = packet[8:40]
			}
			for j, half := 0, len(addresses)/2; j < half; j++ {
				addresses[j], addresses[half+j] = addresses[half+j], addresses[j]
			}
			clear(batch.Slot(i)[:28])
			clear(packet[len(packet):cap(packet)])
			packets = append(packets, packet)
		}
		_, _ = w.Write(packets...)
	}
}

// transfer sends data by TCP to a peer, which the mirror makes the host itself.
func transfer(t *testing.T, peer netip.Addr, data []byte) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", nil)
	check(t, err)
	defer listener.Close()
	out, err := net.DialTimeout("tcp", netip.AddrPortFrom(peer, uint16(listener.Addr().(*net.TCPAddr).Port)).String(), 5*time.Second)
	check(t, err)
	go func() {
		_, _ = out.Write(data)
		out.Close()
	}()
	in, err := listener.Accept()
	check(t, err)
	defer in.Close()
	check(t, in.SetDeadline(time.Now().Add(20*time.Second)))
	if got, err := io.ReadAll(in); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("%d of %d bytes arrived: %v", len(got), len(data), err)
	}
}

func TestTCPCrossesTheDevice(t *testing.T) {
	withBothDrivers(t, func(t *testing.T, d *Device) {
		var packets, largest atomic.Int64
		go pump(d, mirror(func(b Batch) {
			packets.Add(int64(b.Len()))
			largest.Store(max(largest.Load(), int64(b.Len())))
			if len(b.Data) > maxSendBytes || len(b.Packet(0)) > 1400 {
				t.Errorf("a batch of %d bytes, at a stride of %d", len(b.Data), b.Stride)
			}
		}))
		data := make([]byte, 4<<20+1)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		for _, peer := range peers {
			transfer(t, peer, data)
		}
		link, err := netlink.LinkByName("shar0")
		check(t, err)
		writes := int64(link.Attrs().Statistics.RxPackets)
		if d.port.Load().offloaded && (largest.Load() < 10 || writes > packets.Load()/2) {
			t.Errorf("%d packets, at most %d in a read, in %d writes", packets.Load(), largest.Load(), writes)
		}
	})
}

func TestOnlyOurPacketsCrossAndNoneAllocates(t *testing.T) {
	withBothDrivers(t, func(t *testing.T, d *Device) {
		time.Sleep(100 * time.Millisecond) // Let the kernel speak first, if it is going to.
		buf, w := make([]byte, ReadSize), d.NewWriter()
		for i, peer := range peers {
			request := [][]byte{ippacket.Echo{Seq: 7}.Packet(peer, own[i].Addr())}
			allocations := testing.AllocsPerRun(200, func() {
				_, err := w.Write(request...)
				burst, readErr := d.Read(buf)
				if err != nil || readErr != nil {
					t.Fatal(err, readErr)
				}
				batch := burst.Split(0)
				h, _ := ippacket.Parse(batch.Packet(0))
				if echo, _ := ippacket.ParseEcho(batch.Packet(0), h); !echo.Reply || echo.Seq != 7 {
					t.Fatalf("read %x", batch.Packet(0))
				}
			})
			if allocations != 0 {
				t.Errorf("%v allocations", allocations)
			}
		}
		if n, err := w.Write([]byte{0xff}, ippacket.Echo{Reply: true}.Packet(peers[0], own[0].Addr())); n != 1 || err == nil {
			t.Errorf("after a bad packet: %d taken, %v", n, err)
		}
		check(t, d.Close())
		if _, err := d.Read(buf); !errors.Is(err, os.ErrClosed) {
			t.Errorf("read after close: %v", err)
		}
		if _, err := net.InterfaceByName("shar0"); err == nil {
			t.Error("the device outlived Close")
		}
	})
}

func TestTheKernelBelievesOurICMPErrors(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	go pump(open(t, true), func(b Batch, w *Writer) {
		h, _ := ippacket.Parse(b.Packet(0))
		if h.Protocol == ippacket.TCP {
			_, _ = w.Write(ippacket.Unreachable(b.Packet(0), h))
		} else {
			_, _ = w.Write(ippacket.TooBig(b.Packet(0), h, 1280))
		}
	})
	for _, peer := range peers {
		target := netip.AddrPortFrom(peer, 9).String()
		if _, err := net.DialTimeout("tcp", target, 5*time.Second); !errors.Is(err, syscall.EHOSTUNREACH) {
			t.Errorf("TCP to %s: %v", peer, err)
		}
		conn, err := net.Dial("udp", target)
		check(t, err)
		_, err = conn.Write(make([]byte, 1300))
		check(t, errors.Join(err, conn.SetDeadline(time.Now().Add(5*time.Second))))
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, syscall.EMSGSIZE) {
			t.Errorf("UDP to %s: %v", peer, err)
		}
	}
}

// leavesBy names the interface that the kernel would use for an address.
func leavesBy(address string) string {
	if routes, err := netlink.RouteGet(net.ParseIP(address)); err == nil {
		if link, err := net.InterfaceByIndex(routes[0].LinkIndex); err == nil {
			return link.Name
		}
	}
	return ""
}

func healthy() bool {
	link, err := net.InterfaceByName("shar0")
	if err != nil {
		return false
	}
	addresses, _ := addressesOf(link)
	return link.MTU == 1400 && slices.Equal(addresses, own) && leavesBy("10.192.0.2") == "shar0" && leavesBy("fd53::2") == "shar0"
}

func TestDamageIsUndone(t *testing.T) {
	withBothDrivers(t, func(t *testing.T, d *Device) {
		go pump(d, mirror(func(Batch) {}))
		for name, damage := range map[string]func(p *port) error{
			"address removed": func(p *port) error { return errors.Join(p.removeAddress(own[0]), p.removeAddress(own[1])) },
			"route removed":   func(p *port) error { return p.removeRoute(own[0].Masked()) },
			"MTU changed":     func(p *port) error { return netlink.LinkSetMTU(p.link(), 1000) },
			"set down":        func(p *port) error { return netlink.LinkSetDown(p.link()) },
			"deleted":         func(p *port) error { return netlink.LinkDel(p.link()) },
		} {
			check(t, damage(d.port.Load()))
			testenv.Eventually(t, "the device is back after being "+name, healthy)
			transfer(t, peers[0], []byte(name))
			transfer(t, peers[1], []byte(name))
		}
	})
}

func TestAddressesAndRoutesCanChange(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	d := open(t, true)
	check(t, d.SetRoutes([]netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("::/0")}))
	check(t, d.SetAddresses([]netip.Prefix{netip.MustParsePrefix("10.192.0.9/10"), own[1]}))
	if leavesBy("192.0.2.1") != "shar0" || leavesBy("2001:db8::1") != "shar0" || leavesBy("10.192.0.9") != "lo" || leavesBy("10.192.0.1") != "shar0" {
		t.Error("the change was not made")
	}
	check(t, errors.Join(d.SetRoutes(nil), d.SetAddresses(own)))
	if leavesBy("192.0.2.1") != "" || leavesBy("2001:db8::1") != "" || !healthy() {
		t.Error("the change was not undone")
	}
}

func TestTheHostsNetworksComeFirst(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	d := open(t, true)
	lan := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "lan0", Flags: net.FlagUp}, PeerName: "lan1"}
	check(t, netlink.LinkAdd(lan))
	for _, text := range []string{"10.200.0.1/24", "10.200.0.1/10", "10.200.0.1/8"} {
		network := netip.MustParsePrefix(text)
		check(t, netlink.AddrAdd(lan, &netlink.Addr{IPNet: ipNet(network)}))
		testenv.Eventually(t, "the overlap with "+text+" is handled", func() bool {
			return strings.Contains(fmt.Sprint(d.Warnings()), "10.192.0.0/10 overlaps the host's network "+network.Masked().String()+" on lan0") &&
				leavesBy("10.200.0.2") == "lan0"
		})
		check(t, netlink.AddrDel(lan, &netlink.Addr{IPNet: ipNet(network)}))
		testenv.Eventually(t, "the warning is gone", func() bool { return len(d.Warnings()) == 0 && healthy() })
	}
}

func TestWithoutIPv6(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	const setting = "/proc/sys/net/ipv6/conf/all/disable_ipv6" // of this namespace
	check(t, os.WriteFile(setting, []byte("1"), 0))
	d := open(t, true)
	if w := d.Warnings(); len(w) != 1 || !strings.Contains(w[0], "IPv6 is disabled") || leavesBy("10.192.0.2") != "shar0" {
		t.Errorf("warnings: %q", w)
	}
	check(t, os.WriteFile(setting, []byte("0"), 0))
	testenv.Eventually(t, "IPv6 is set up", func() bool { return len(d.Warnings()) == 0 && healthy() })
}

func TestOpenNamesTheCause(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	refused := func(want string) {
		t.Helper()
		if _, err := Open(testConfig(true)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	d := open(t, true)
	refused("already exists")
	d.Close()

	runtime.LockOSThread() // What follows changes this thread alone, which ends with the test.
	setUser := func(uid uintptr) { _, _, _ = syscall.RawSyscall(syscall.SYS_SETREUID, 0, uid, 0) }
	setUser(65534)
	refused("no privilege")
	setUser(0)
	check(t, syscall.Unshare(syscall.CLONE_NEWNS))
	check(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	check(t, syscall.Mount("tmpfs", "/dev/net", "tmpfs", 0, ""))
	refused("modprobe tun")
}

func TestAClosedDriverIsToldFromAMissingCapability(t *testing.T) {
	for cause, want := range map[error]string{syscall.EACCES: "chmod 666 /dev/net/tun", syscall.EPERM: "grant CAP_NET_ADMIN"} {
		if err := explainOpen("shar0", &os.PathError{Op: "open", Path: clonePath, Err: cause}); !strings.Contains(err.Error(), want) {
			t.Errorf("%v: no %q in: %v", cause, want, err)
		}
	}
}

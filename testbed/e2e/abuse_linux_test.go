package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/testbed/lab"
)

// A flood stays inside its lab, and ends at the first of these bounds.
const (
	floodFor  = 4 * time.Second
	floodSize = 1_000_000
	// floodMemory is the most that a daemon may hold meanwhile, in KiB.
	floodMemory = 16 << 10
	// floodLoss is a tenth of the pings beside it. The kernel drops them with the
	// flood whenever a busy machine keeps the daemon waiting.
	floodLoss = 30
)

// flood sends datagrams out of a node's device as fast as it can, and watches a
// victim's memory.
func (m mesh) flood(from, victim shar.ID, device string, next func(i int) (netip.AddrPort, []byte)) error {
	var conn *net.UDPConn
	err := m.Do(from, func() (err error) {
		if conn, err = net.ListenUDP("udp", nil); err != nil {
			return err
		}
		raw, _ := conn.SyscallConn() // The socket is open.
		_ = raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), device) })
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	m.favorDaemons()
	sent, peak, end := 0, 0, time.Now().Add(floodFor)
	for i := 0; i < floodSize && time.Now().Before(end) && peak < floodMemory; i++ {
		to, datagram := next(i)
		if _, err := conn.WriteToUDPAddrPort(datagram, to); err == nil {
			sent++
		}
		if i%1000 == 0 {
			peak = max(peak, m.memory(victim))
		}
	}
	m.t.Logf("%d datagrams sent; node %d held up to %d KiB", sent, victim, peak)
	if peak >= floodMemory {
		m.t.Errorf("node %d grew to %d KiB", victim, peak)
	}
	return nil
}

// favorDaemons keeps other work on the machine from taking the daemons off the
// processor for so long that the kernel's queues overflow.
func (m mesh) favorDaemons() {
	const nice = -15
	for _, n := range m.Graph().Nodes {
		if pid := m.PID(n.ID); pid != 0 { // Which of the two counts depends on the kernel.
			_ = unix.Setpriority(unix.PRIO_PGRP, pid, nice)
			_ = os.WriteFile(fmt.Sprintf("/proc/%d/autogroup", pid), fmt.Append(nil, nice), 0)
		}
	}
}

// record returns the UDP payloads that a node's radio carries while f runs.
func (m mesh) record(id shar.ID, f func()) (datagrams [][]byte) {
	var tap *os.File
	m.must(m.Do(id, func() error {
		in, err := net.InterfaceByName(radio)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		tap = os.NewFile(uintptr(fd), "tap")
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: in.Index})
	}))
	defer tap.Close()
	f()
	m.must(tap.SetDeadline(time.Now().Add(200 * time.Millisecond)))
	for buf := make([]byte, 2000); ; {
		n, err := tap.Read(buf)
		if err != nil {
			return datagrams
		}
		if h, ok := ippacket.Parse(buf[:n]); ok && h.Protocol == ippacket.UDP {
			datagrams = append(datagrams, bytes.Clone(buf[h.Len+8:n]))
		}
	}
}

func TestAnOutsidersGarbageAndReplaysDoNoHarm(t *testing.T) {
	m, key := up(t, "clique:3", idle), keyFile(t, "", identity.GenerateKey())
	const secret = "5345435245545345"
	heard := m.record(2, func() {
		m.start(1, "--key-file", key)
		m.start(2, "--key-file", key)
		m.sh(1, "ping -c 5 -i 0.05 -w 20 -p "+secret+" 10.192.0.2")
	})
	kinds := map[byte]bool{}
	for _, d := range heard {
		if kinds[d[0]] = true; bytes.Contains(d, []byte("SECRETSE")) {
			t.Error("a payload crossed the air in the clear")
		}
	}
	if len(kinds) < 5 {
		t.Fatalf("hellos, both handshake messages, control and data should all be recorded: %v", kinds)
	}
	targets := []netip.Addr{m.neighbors(1)[0].Paths[0].Address.Addr(), netip.MustParseAddr("ff02::5348")}

	source := rand.NewChaCha8([32]byte{})
	random, buf := rand.New(source), make([]byte, 1500)
	o := m.during(1, v4(2), func() error {
		return m.flood(3, 2, radio, func(i int) (netip.AddrPort, []byte) {
			datagram := buf[:copy(buf, heard[random.IntN(len(heard))])]
			switch i % 3 {
			case 1:
				datagram[random.IntN(len(datagram))] ^= 1 << random.IntN(8)
			case 2:
				datagram = buf[:1+random.IntN(1400)]
				_, _ = source.Read(datagram[i%2:]) // It cannot fail.
			}
			return netip.AddrPortFrom(targets[i%8/7], underlay.DefaultPort), datagram
		})
	})
	counters := m.status(2).Counters
	t.Logf("%+v, drops %v", o, counters.Drops)
	if o.Gap > time.Second || o.Lost > floodLoss || counters.LinksClosed+m.status(1).Counters.LinksClosed > 0 || counters.LinksOpened != 1 {
		t.Errorf("the members noticed: %+v, %+v", o, counters)
	}
	if counters.Drops["replay"] == 0 || counters.Drops["unauthenticated"] == 0 || counters.Drops["malformed"] == 0 {
		t.Errorf("the flood was not counted: %v", counters.Drops)
	}
	t.Parallel()
	m.shrinks(2)
}

func TestAScanOfThePrefixSparesOtherFlows(t *testing.T) {
	m := up(t, "line:4", lab.Options{Fanout: 2})
	m.reach(2, v4(4), patience)
	o := m.during(1, v4(3), func() error {
		newFlow := make(chan bool, 1)
		time.AfterFunc(floodFor/4, func() { newFlow <- m.answers(1, v4(4), floodFor/2) })
		err := m.flood(1, 1, "shar0", func(i int) (netip.AddrPort, []byte) { return netip.AddrPortFrom(v4(shar.ID(100+i)), 9), nil })
		if !<-newFlow {
			t.Error("a new flow did not start")
		}
		return err
	})
	if t.Logf("%+v", o); o.Gap > time.Second || o.Lost > floodLoss {
		t.Errorf("the running flow noticed: %+v", o)
	}
	m.warns(1, "scanning")
	m.calm(2, 3, 4)
	t.Parallel()
	m.shrinks(1)
}

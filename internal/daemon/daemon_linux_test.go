package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// These tests need the daemon's insides. Those of its behaviour are in testbed/e2e.

// resumptions counts that line of the log.
type resumptions struct{ atomic.Int32 }

func (r *resumptions) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "resuming") {
		r.Add(1)
	}
	return len(line), nil
}

// pair runs nodes 1 and 2 in this process, linked over loopback. The routes of
// the mesh's prefixes lead to node 1.
func pair(t *testing.T) (a, b *Daemon, resumed *resumptions) {
	resumed = new(resumptions)
	start := func(id int) *Daemon {
		flags, dir := pflag.NewFlagSet("run", pflag.ContinueOnError), t.TempDir()
		cfg := config.New(flags)
		line := fmt.Sprintf("--open --id %d --device shar%[1]d --port 700%[1]d --peer 127.0.0.1:700%d", id, 3-id)
		testenv.Check(t, flags.Parse(append(strings.Fields(line), "--state-dir", dir, "--socket", filepath.Join(dir, "s"))))
		testenv.Check(t, cfg.Load(flags))
		d, err := Open(cfg, slog.New(slog.NewTextHandler(resumed, &slog.HandlerOptions{Level: slog.LevelDebug})))
		testenv.Check(t, err)
		ended := make(chan struct{})
		go func() { d.Run(t.Context(), nil); close(ended) }()
		t.Cleanup(func() { <-ended })
		return d
	}
	a, b = start(1), start(2)
	testenv.Eventually(t, "node 2 answers", func() bool { e, _ := a.node.Call(t.Context(), 2, 0); return e.From != nil })
	return a, b, resumed
}

func count(d *Daemon, c tally.Counter) uint64 { return d.services.Load().Station().Totals()[c] }

func TestAMemberCannotUseAnothersAddress(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	a, b, _ := pair(t)
	for _, c := range []struct {
		from, to string
		drop     tally.Counter
	}{
		{"10.192.0.3", "10.192.0.2", tally.DropForeignSource},
		{"fd53:4841:5200::3", "fd53:4841:5200::2", tally.DropForeignSource},
		{"192.0.2.1", "10.192.0.2", tally.DropForeignSource},
		{"10.192.0.1", "10.192.0.3", tally.DropForeignDestination},
		{"10.192.0.1", "192.0.2.1", tally.DropForeignDestination},
		{"10.192.0.1", "10.255.255.255", tally.DropMulticast},
	} {
		before := count(b, c.drop)
		packet := ippacket.Echo{}.Packet(netip.MustParseAddr(c.from), netip.MustParseAddr(c.to))
		testenv.Check(t, a.node.Ask(t.Context(), func(now time.Duration) { a.node.Station().Send(now, 2, packet) }))
		testenv.Eventually(t, fmt.Sprint(c, " is dropped"), func() bool { return count(b, c.drop) > before })
	}
	device, err := netlink.LinkByName("shar2")
	testenv.Check(t, err)
	if n := device.Attrs().Statistics.RxPackets; n > 0 {
		t.Errorf("%d packets reached the host", n)
	}
}

func TestPacketsNeitherWaitForTheLoopNorAllocate(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	a, b, resumed := pair(t)
	// Both addresses are this host's, so only a socket bound to the device uses it.
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(10, 192, 0, 1)})
	testenv.Check(t, err)
	defer conn.Close()
	bindToDevice(t, conn, "shar1")
	to, payload := netip.MustParseAddrPort("10.192.0.2:9"), make([]byte, 1000)
	send := func(n uint64) {
		want, deadline := count(b, tally.PacketsReceived)+n, time.Now().Add(10*time.Second)
		for range n {
			_, err := conn.WriteToUDPAddrPort(payload, to)
			testenv.Check(t, err)
		}
		for ; count(b, tally.PacketsReceived) < want; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("packets were lost")
			}
		}
	}
	send(100)

	ctx, release := context.WithCancel(t.Context())
	held := make(chan struct{})
	for _, d := range []*Daemon{a, b} {
		go func() { _ = d.node.Ask(ctx, func(time.Duration) { held <- struct{}{}; <-ctx.Done() }) }()
		<-held
	}
	const rounds, each = 50, 100
	send(each)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range rounds {
		send(each)
	}
	runtime.ReadMemStats(&after)
	if n := after.Mallocs - before.Mallocs; n > rounds*each/10 {
		t.Errorf("%d allocations for %d packets", n, rounds*each)
	}

	// To the loops this is a freeze, of which the system gives no notice.
	time.Sleep(station.OversleptAfter + 2*time.Second)
	release()
	testenv.Eventually(t, "the freeze is noticed", func() bool { return resumed.Load() > 0 })
}

func bindToDevice(t *testing.T, conn *net.UDPConn, name string) {
	raw, err := conn.SyscallConn()
	testenv.Check(t, err)
	testenv.Check(t, raw.Control(func(fd uintptr) { testenv.Check(t, syscall.BindToDevice(int(fd), name)) }))
}

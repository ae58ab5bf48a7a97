package guest

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/host/wifi"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// Four bare radios start at the same moment, and mesh from --adhoc alone.
func TestLine(t *testing.T) {
	for _, mode := range []wifi.Mode{wifi.IBSS, wifi.Mesh} {
		t.Run(string(mode), func(t *testing.T) {
			begin(t, false, theLine)
			var nodes []*daemon
			for i := range 4 {
				nodes = append(nodes, start(t, i, "--adhoc wlan0 --radio-mode "+string(mode)))
			}
			reach(t, 0, address(3))
			wantText(t, sh(t, 3, "ping -c1 -W10 fd53:4841:5200::1"), "1 packets received")
			if echo, err := nodes[0].Ping(t.Context(), "4", patience); err != nil || echo.Hops != 3 {
				t.Errorf("ping by ID: %+v, %v; want 3 hops", echo, err)
			}
			if cell := wifi.CellFor("shar", mode, 1); mode == wifi.IBSS {
				wantText(t, sh(t, 0, "iw dev wlan0 link"), cell.BSSID, "SSID: shar-shar", "freq: 2412")
				wantText(t, sh(t, 3, "iw dev wlan0 link"), cell.BSSID)
			} else if got := sh(t, 1, "iw dev wlan0 get mesh_param mesh_fwding"); got != "0\n" {
				t.Errorf("802.11s forwarding is %q", got)
			}

			neighbors, err := nodes[1].Neighbors(t.Context())
			if err != nil || len(neighbors) != 2 {
				t.Fatalf("neighbours: %+v, %v", neighbors, err)
			}
			for _, n := range neighbors {
				if p := n.Paths[0]; p.SignalDBm >= 0 || p.BitrateMbps <= 0 {
					t.Errorf("no signal or bit rate: %+v", n)
				}
			}
			t.Log("\n" + sh(t, 1, "shard neighbors --socket "+socket(1)+"; shard doctor --socket "+socket(1)))

			for i, d := range nodes {
				testenv.Check(t, d.end(syscall.SIGTERM))
				wantState(t, i, bare)
			}
		})
	}
}

// A link that carries data comes to cost what iw's bit rate implies.
func TestCostIsAirtime(t *testing.T) {
	begin(t, true, "0-1")
	d := start(t, 0, "--adhoc wlan0")
	start(t, 1, "--adhoc wlan0")
	d.ready(t)
	sh(t, 0, "iw dev wlan0 set bitrates legacy-2.4 1 ht-mcs-2.4")
	t.Cleanup(func() { _ = inNode(0, "iw dev wlan0 set bitrates").Run() })
	reach(t, 0, address(1))
	const want = (699 + 8224/1) / 10 // the airtime at 1 Mbit/s, in units of 10 µs
	await(t, "the cost is the airtime", func() bool {
		_, _ = traffic.Pings{From: host(0), To: address(1), Count: 40, Interval: 50 * time.Millisecond}.Run(t.Context())
		n, _ := d.Neighbors(t.Context())
		t.Logf("%+v", n)
		return len(n) == 1 && n[0].Paths[0].BitrateMbps == 1 && 5*n[0].Cost >= 4*want && 4*n[0].Cost <= 5*want
	})
	wantText(t, sh(t, 0, "iw dev wlan0 station dump"), "\t1.0 MBit/s")
}

// Radio 4 walks along the line, pinging the end that it started from.
func TestWalk(t *testing.T) {
	for _, mode := range []wifi.Mode{wifi.IBSS, wifi.Mesh} {
		t.Run(string(mode), func(t *testing.T) {
			begin(t, mode == wifi.Mesh, theLine+" 4-0")
			var walker *daemon
			for i := range 5 {
				walker = start(t, i, "--adhoc wlan0 --radio-mode "+string(mode))
			}
			reach(t, 4, address(3))
			if !testing.Short() {
				time.Sleep(rest)
			}
			// It comes into range of the next node a second before it loses the last.
			for _, step := range [][2]string{{"4-0 4-1", "none 4-1"}, {"4-2 4-1", "4-2"}, {"4-2 4-3", "none 4-3"}} {
				outage := move(t, address(0), step[0], step[1])
				t.Logf("to %s: the longest gap was %v, and %d pings were lost", step[1], outage.Gap.Round(time.Millisecond), outage.Lost)
			}
			if echo, err := walker.Ping(t.Context(), "1", patience); err != nil || echo.Hops != 4 {
				t.Errorf("from the far end: %+v, %v; want 4 hops", echo, err)
			}
		})
	}
}

// move takes radio 4 through some sets of links, a second apart, while it pings.
func move(t *testing.T, to netip.Addr, steps ...string) traffic.Outage {
	t.Helper()
	script := "links " + theLine + " " + strings.Join(steps, "; sleep 1; links "+theLine+" ")
	outage, err := traffic.MeasureOutage(t.Context(), host(4), to, patience, inNode(4, script).Run)
	if err != nil || !outage.Recovered {
		t.Fatalf("the flow did not survive %s: %+v, %v", script, outage, err)
	}
	return outage
}

// Three nodes in a line have two radios each, on two channels.
func TestTwoRadios(t *testing.T) {
	begin(t, true, "0-2 1-3 2-4 3-5")
	var nodes []*daemon
	for i := 0; i < 6; i += 2 {
		sh(t, i+1, fmt.Sprintf("ip link set wlan0 name wlan1; iw phy phy%d set netns name n%d", i+1, i))
		t.Cleanup(func() {
			sh(t, i, fmt.Sprintf("iw phy phy%d set netns name n%[1]d; ip -n n%[1]d link set wlan1 name wlan0", i+1))
		})
		nodes = append(nodes, start(t, i, "--adhoc wlan0 --adhoc wlan1 --channel 1,6").ready(t))
	}
	reach(t, 0, address(4))
	relay := nodes[1]

	// The flow goes one way, or each radio would both receive and send in any case.
	const packets, size = 100, 1200
	var flow net.Conn
	testenv.Check(t, host(4)(func() error {
		sink, err := net.ListenPacket("udp", ":9")
		if err == nil {
			t.Cleanup(func() { sink.Close() })
		}
		return err
	}))
	testenv.Check(t, host(0)(func() (err error) { flow, err = net.Dial("udp", address(4).String()+":9"); return err }))
	defer flow.Close()
	counters := func() (n [4]int) {
		text := sh(t, 2, "cd /sys/class/net; cat wlan0/statistics/?x_bytes wlan1/statistics/?x_bytes")
		_, err := fmt.Sscan(text, &n[0], &n[1], &n[2], &n[3])
		testenv.Check(t, err)
		return n
	}
	// The first rounds are when each path learns its airtime, and may go either way.
	for round := range 5 {
		before := counters()
		for range packets {
			_, _ = flow.Write(make([]byte, size))
			time.Sleep(20 * time.Millisecond)
		}
		var busy [4]bool
		grown := counters()
		for i := range grown {
			grown[i] -= before[i]
			busy[i] = grown[i] > packets*size/2
		}
		t.Logf("bytes in and out on wlan0, and on wlan1: %v", grown)
		if round >= 2 && busy != [4]bool{true, false, false, true} && busy != [4]bool{false, true, true, false} {
			t.Error("the relay did not send on the radio that it did not receive on")
		}
	}

	for _, links := range []string{"none 1-3 none 3-5", "0-2 none 2-4 none"} {
		sh(t, 0, "links 0-2 1-3 2-4 3-5")
		await(t, "both paths to both neighbours are up", func() bool {
			n, _ := relay.Neighbors(t.Context())
			return strings.Count(fmt.Sprintf("%+v", n), "State:up") == 6
		})
		outage, err := traffic.MeasureOutage(t.Context(), host(0), address(4), patience, inNode(0, "links "+links).Run)
		if t.Logf("with only %s: %+v", links, outage); err != nil || !outage.Recovered {
			t.Fatal("the flow did not move to the other radio:", err)
		}
	}
	if status, err := relay.Status(t.Context()); err != nil || status.Counters.LinksClosed != 0 || status.Counters.LinksOpened != 2 {
		t.Errorf("links did not stay open: %+v, %v", status.Counters, err)
	}
}

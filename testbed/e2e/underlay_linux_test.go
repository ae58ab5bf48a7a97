package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// behindNAT puts node 1 behind the NAT 2, beyond which is the hub 3 on "wan".
func behindNAT(t *testing.T) mesh {
	labtest.RequireProgram(t, "nft")
	m := up(t, "line:3", idle)
	m.lan("home", 1, 1, 2)
	m.lan("wan", 3, 2, 3)
	m.defaultVia(1, 1, 2)
	m.defaultVia(2, 3, 3)
	m.sh(2, `cd /proc/sys/net; echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding
		nft 'add table inet nat; add chain inet nat out { type nat hook postrouting priority 100; oifname "wan" masquerade random; }'`)
	return m
}

func TestAHubAnswersFromTheAddressThatWasCalled(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ address, flags, called string }{
		"second address":       {"172.20.3.33/24 dev wan", "--accept-peers", "172.20.3.33"},
		"on a named interface": {"172.20.3.33/24 dev wan", "--interface wan", "172.20.3.33"},
		"on loopback":          {"172.23.0.1 dev lo", "--accept-peers", "172.23.0.1"},
		"deprecated IPv6":      {"fd00:3::33/64 dev wan nodad preferred_lft 0", "--accept-peers", "fd00:3::33"},
		"both at once":         {"172.20.3.33/24 dev wan", "--accept-peers", "172.20.3.33 --peer 172.20.3.3"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := behindNAT(t)
			m.sh(3, "ip address add "+c.address)
			m.launch(3, "exec $RUN --open --id 3 "+c.flags)
			m.launch(1, "exec $RUN --open --id 1 --peer "+c.called)
			m.carriesAll(1, 3, 1<<20)
			m.calm(1, 3)

			// The caller's own address changes under the link.
			m.sh(1, "ip address del 172.20.1.1/24 dev home; ip address add 172.20.1.11/24 dev home")
			m.defaultVia(1, 1, 2)
			m.reach(1, v4(3), backAfterChange)
		})
	}
}

func TestAPeerThatNeverAnswersIsNamedAtBothEnds(t *testing.T) {
	t.Parallel()
	m := behindNAT(t)
	m.sh(2, `nft 'add chain inet nat through { type filter hook forward priority 0; iifname "wan" drop; }'`)
	m.launch(3, "exec $RUN --open --id 3 --accept-peers")
	m.launch(1, "exec $RUN --open --id 1 --peer 172.20.3.3 --peer 172.20.3.3:999 --peer 172.20.1.77")
	for _, peer := range []string{"172.20.3.3:5348", "172.20.3.3:999", "172.20.1.77:5348"} {
		m.warns(1, "peer "+peer+" does not answer (tried 172.20.")
		m.faults(1, "peer", peer, "--accept-peers")
	}
	m.says(3, "shard status", "node 1 calls from 172.20.3.2", "does not hear the answers")
	m.sh(2, "nft flush chain inet nat through")
	m.reach(1, v4(3), patience)
	m.stopsWarning(1, "172.20.3.3:5348")
	m.calm(3)
}

func TestEveryAddressOfAPeersNameGetsATurn(t *testing.T) {
	t.Parallel()
	m := behindNAT(t)
	m.sh(3, "ip address add 172.20.3.200/24 dev wan")
	m.launch(3, "exec $RUN --open --id 3 --accept-peers")
	m.launch(1, `for n in $(seq 101 110) 200; do echo 172.20.3.$n hub.test; done >hosts; echo 'hosts: files' >nsswitch
		mount --bind hosts /etc/hosts; mount --bind nsswitch /etc/nsswitch.conf; exec $RUN --open --id 1 --peer hub.test`)
	m.carriesAll(1, 3, 1<<20)
	m.calm(1)
}

// Both ends fall silent but for their hellos, for longer than the NAT remembers a flow.
// With -long it is longer than every timer of a link or a session.
func TestAnIdleConnectionOutlivesAForgetfulNAT(t *testing.T) {
	t.Parallel()
	m := behindNAT(t)
	m.sh(2, "cd /proc/sys/net/netfilter; echo 30 | tee nf_conntrack_udp_timeout nf_conntrack_udp_timeout_stream")
	m.launch(3, "exec $RUN --open --id 3 --accept-peers")
	m.launch(1, "exec $RUN --open --id 1 --peer 172.20.3.3")
	m.serveEcho(1)
	conn := m.dial(3, "", "10.192.0.1:7")
	rest := 45 * time.Second
	if *long {
		rest = 20 * time.Minute
	}
	before := m.received(1)
	time.Sleep(rest)
	if n := m.received(1) - before; n > 1 { // the last acknowledgement
		t.Errorf("%d packets crossed the idle connection", n)
	}
	m.echoes(conn)
	m.calm(1, 3)

	// The NAT's flows all end at once, as when it restarts, and the next gets another port.
	m.sh(2, "ip link set wan down; ip link set wan up")
	m.echoes(conn)
}

// The access point 2 bridges the nodes 1 and 3, and is their router to the hub 4.
func TestAHotspotThatHidesItsClientsIsExplained(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		setting string
		direct  bool
	}{"no multicast": {"mcast_flood off", true}, "isolation": {"isolated on", false}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:4", idle)
			m.sh(2, "ip link add ap type bridge mcast_snooping 0; ip address add 192.0.2.2/24 dev ap; ip link set ap up; echo 1 >/proc/sys/net/ipv4/ip_forward")
			m.lan("wan", 4, 2, 4)
			m.defaultVia(4, 4, 2)
			run := func(id shar.ID, flags string) (stop func()) {
				cmd := m.launch(id, fmt.Sprintf("exec $RUN --open --id %d --interface 'wl*' %s", id, flags))
				return func() { m.must(cmd.Process.Kill()); _, _ = cmd.Process.Wait() }
			}
			var stops []func()
			for _, id := range []shar.ID{1, 3} {
				port := fmt.Sprint("wl", id)
				m.cable(port, id, 2)
				m.sh(2, fmt.Sprintf("ip address flush dev %s; ip link set %[1]s master ap; ip link set %[1]s type bridge_slave %s", port, c.setting))
				m.sh(id, "ip route add default via 192.0.2.2")
				stops = append(stops, run(id, ""))
			}
			m.faults(1, "hellos", "hotspot", "multicast", "isolates", "--peer")
			m.says(1, "shard status", "no other node has been heard", "--peer")

			stops[0]()
			stop := run(1, "--peer 192.0.2.3")
			if !c.direct {
				m.warns(1, "peer 192.0.2.3:5348 does not answer", "isolates its clients")
				stop()
				stops[1]()
				m.launch(4, "exec $RUN --open --id 4 --accept-peers")
				run(1, "--peer 172.20.4.4")
				run(3, "--peer 172.20.4.4")
			}
			m.carriesAll(1, 3, 1<<20)
		})
	}
}

func TestABridgeIsAnInterfaceAndItsPortIsNot(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("eth0", 1, 2)
	m.launch(1, "exec $RUN --open --id 1 --interface eth0 --interface br0")
	m.launch(2, "exec $RUN --open --id 2 --interface eth0")
	m.reach(1, v4(2), patience)
	m.sh(1, "ip link add br0 type bridge; ip address flush dev eth0; ip link set eth0 master br0; ip link set br0 up")
	m.warns(1, "eth0 is part of a bridge")
	m.carriesAll(1, 2, 1<<20)
}

// macOS routes a device's own address into the device. Linux can be made to.
func TestPacketsForTheNodeItselfAreWrittenBack(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.start(1)
	m.sh(1, `echo 1 >/proc/sys/net/ipv4/conf/all/accept_local
		ip rule add priority 20 table local; ip rule del priority 0; ip rule add priority 10 iif lo to 10.192.0.1 table main
		ip route get 10.192.0.1; ping -c 1 -w 10 10.192.0.1`, "dev shar0")
	m.must(m.transfer(1, 1, v4(1), 1<<20, patience))
	labtest.RequireProgram(t, "dig")
	m.says(1, "dig +short @10.192.0.1 7.shar", "10.192.0.7")
}

func TestAFailedJoinNamesItsOwnCause(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.sh(1, "cd /proc/sys/net; echo 1 >ipv6/conf/all/disable_ipv6; echo 0 >ipv4/igmp_max_memberships")
	m.start(1)
	m.warns(1, "cannot listen for hellos", "igmp_max_memberships")
}

// Another program's upload fills a queue of 0.6 s that the only link shares.
func TestASuddenQueueIsNoCut(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "tc")
	m := up(t, "line:2", idle)
	m.cable("wire", 1, 2)
	m.sh(1, "tc qdisc add dev wire root tbf rate 2mbit burst 3000 limit 1000000")
	for _, id := range []shar.ID{1, 2} {
		m.launch(id, "exec $RUN --open --interface wire --id "+id.String())
	}
	m.reach(1, v4(2), patience)
	// 150 kB come at once, and then as much as leaves.
	m.sh(1, `ping -i 0.1 -c 90 10.192.0.2 >mesh & ping -i 0.1 -c 90 192.0.2.2 >plain & sleep 1
		ping -q -l 105 -f -S 1000000 -s 1400 -w 6 192.0.2.2 >/dev/null; wait`)
	slowest := func(file string) (median, worst float64) {
		var times []float64
		for line := range strings.Lines(m.sh(1, "cat "+file)) {
			var ms float64
			if _, rest, ok := strings.Cut(line, "time="); ok {
				_, err := fmt.Sscan(rest, &ms)
				m.must(err)
				times = append(times, ms)
			}
		}
		if slices.Sort(times); len(times) < 80 {
			t.Fatalf("%s: only %d of 90 pings were answered", file, len(times))
		}
		return times[len(times)/2], times[len(times)-1]
	}
	plain, plainWorst := slowest("plain")
	mesh, meshWorst := slowest("mesh")
	t.Logf("median and worst ping: %.0f and %.0f ms, against %.0f and %.0f ms without the mesh", mesh, meshWorst, plain, plainWorst)
	if plain < 400 {
		t.Fatal("the queue did not fill")
	}
	if mesh > 2*plain {
		t.Error("the mesh doubles the delay")
	}
	m.calm(1, 2)
}

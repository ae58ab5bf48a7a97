package e2e

import (
	"errors"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

var avahiIdle = flag.Duration("avahi-idle", 0, "measure what 20 avahi hosts cost the air, for this long in each state")

// hasOthers waits until each of some nodes has its device, and knows so many members of every group.
func (m mesh) hasOthers(others int, ids ...shar.ID) {
	m.t.Helper()
	for _, id := range ids {
		m.eventually(fmt.Sprintf("node %d knows %d other members", id, others), func() bool {
			groups := m.status(id).Multicast
			_, code := m.try(id, "ip -6 address show dev shar0mc up | grep -q fd53")
			return code == 0 && len(groups) > 0 && !slices.ContainsFunc(groups, func(g control.MulticastGroup) bool { return g.Others != others })
		})
	}
}

// join opens a socket in a group, which also sends to it.
func (m mesh) join(id shar.ID, group netip.AddrPort) (conn *net.UDPConn) {
	m.t.Helper()
	m.must(m.Do(id, func() error {
		device, err := net.InterfaceByName("shar0mc")
		if err == nil {
			conn, err = net.ListenMulticastUDP(map[bool]string{true: "udp4", false: "udp6"}[group.Addr().Is4()], device, net.UDPAddrFromAddrPort(group))
		}
		return err
	}))
	m.t.Cleanup(func() { conn.Close() })
	return conn
}

// eachOnce sends numbered datagrams of all sizes to a group, then one more. Each member must get
// every one once.
func (m mesh) eachOnce(group netip.AddrPort, from *net.UDPConn, to ...*net.UDPConn) {
	m.t.Helper()
	const count = 12
	for i := range count + 1 {
		_, err := from.WriteToUDPAddrPort(slices.Repeat([]byte{byte(i)}, 1+200*i), group)
		m.must(err)
	}
	for _, conn := range to {
		m.must(conn.SetReadDeadline(time.Now().Add(patience)))
		buf := make([]byte, 4096)
		for i := range count + 1 {
			if n, err := conn.Read(buf); err != nil || n != 1+200*i {
				m.t.Fatalf("%s: datagram %d has %d bytes: %v", group, i, n, err)
			}
		}
	}
}

func TestEachMemberOfAGroupGetsEachPacketOnce(t *testing.T) {
	t.Parallel()
	m := up(t, "line:5", idle)
	groups := []string{"224.0.0.251", "ff02::fb", "239.1.2.3", "ff05::c"}
	for id := shar.ID(1); id <= 5; id++ {
		m.sh(id, "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
		if id%2 == 0 {
			m.start(id)
		} else {
			m.start(id, "--multicast", "mdns", "--multicast", groups[2], "--multicast", groups[3])
		}
	}
	m.hasOthers(2, 1, 3, 5)
	m.sh(1, "shard status", "239.1.2.3 (other members: 2)")
	m.sh(1, "ip route get 239.1.2.3; ip route get ff05::c", "239.1.2.3 dev shar0mc", "ff05::c from :: dev shar0mc")
	m.fails(2, "ip link show shar0mc", "does not exist")
	for i, text := range groups {
		group := netip.AddrPortFrom(netip.MustParseAddr(text), uint16(7000+i))
		m.eachOnce(group, m.join(1, group), m.join(3, group), m.join(5, group))
	}
	if c := m.status(4).Counters; c.PacketsReceived != 0 || c.PacketsForwarded == 0 {
		t.Errorf("a relay received %d packets, and forwarded %d", c.PacketsReceived, c.PacketsForwarded)
	}

	m.sh(5, "ip link delete shar0mc")
	m.hasOthers(2, 5)
	group := netip.MustParseAddrPort("239.1.2.3:7010")
	sender := m.join(1, group)
	m.eachOnce(group, sender, m.join(5, group))
	m.calm(1, 3, 5)

	m.must(m.Stop(5))
	m.hasOthers(1, 1)
	m.fails(5, "ip link show shar0mc", "does not exist")
	m.must(m.Kill(3))
	m.eventually("a dead member gets no more copies", func() bool {
		_, err := sender.WriteToUDPAddrPort([]byte("anyone?"), group)
		m.must(err)
		return m.status(1).Multicast[2].Others == 0
	})
}

func TestAFloodOfMulticastIsCountedAndStarvesNoUnicast(t *testing.T) {
	t.Parallel()
	// The limit lets through twice what this air carries.
	m := up(t, "line:4", lab.Options{Radio: true, RateMbps: 2, Args: []string{"--multicast", "239.1.2.3"}})
	m.hasOthers(3, 1)
	group := netip.MustParseAddrPort("239.1.2.3:7000")
	conn, flooded := m.join(1, group), make(chan error)
	go func() {
		var err error
		for err == nil && traffic.Sleep(t.Context(), 100*time.Millisecond) == nil {
			for range 100 {
				_, err = conn.WriteToUDPAddrPort(make([]byte, 450), group)
			}
		}
		flooded <- err
	}()
	m.warns(1, "limit_multicast")
	m.must(m.transfer(1, 4, v4(4), 100_000, patience))
	conn.Close()
	if err := <-flooded; !errors.Is(err, net.ErrClosed) {
		t.Error(err)
	}
}

// avahi starts Debian's daemon with its own settings, and returns the start of a script that talks to it.
func (m mesh) avahi(id shar.ID) (script string) {
	m.t.Helper()
	labtest.RequireProgram(m.t, "avahi-daemon")
	labtest.RequireProgram(m.t, "avahi-browse")
	script = "export DBUS_SYSTEM_BUS_ADDRESS=" + privateBus(m) + "; "
	m.background(id, script+fmt.Sprintf(`exec unshare --uts sh -c 'hostname h%d && mount -t tmpfs tmpfs /run && exec avahi-daemon --no-drop-root --no-chroot --no-rlimits'`, id))
	m.eventually("avahi answers", func() bool {
		_, code := m.try(id, script+"avahi-browse --cache _none._tcp")
		return code == 0
	})
	return script
}

// background runs a script until the test ends.
func (m mesh) background(id shar.ID, script string) {
	m.t.Helper()
	cmd := m.command(m.t.Context(), id, "exec >>background.log 2>&1; "+script)
	m.must(m.Exec(id, cmd))
	m.t.Cleanup(func() {
		if _ = cmd.Wait(); m.t.Failed() { // The test's context has killed it.
			log, _ := os.ReadFile(m.Dir(id) + "/background.log")
			m.t.Logf("node %d:\n%s", id, log)
		}
	})
}

func TestAvahiFindsAServiceThreeHopsAway(t *testing.T) {
	t.Parallel()
	m := up(t, "line:4", lab.Options{NodeArgs: map[shar.ID][]string{1: {"--multicast", "mdns"}, 4: {"--multicast", "mdns"}}})
	near, far := m.avahi(1), m.avahi(4)
	m.background(4, far+"exec avahi-publish --service 'Far printer' _ipp._tcp 631")
	m.eventually("the service is found, by both groups", func() bool {
		out, _ := m.try(1, near+"avahi-browse --resolve --terminate --parsable _ipp._tcp")
		return containsAll(out, `=;shar0mc;IPv4;Far\032printer;`, `=;shar0mc;IPv6;Far\032printer;`, ";h4.local;"+v6(4).String()+";631;")
	})
	m.sh(1, near+"avahi-resolve -4 --name h4.local", v4(4).String())
}

// TestIdleAvahiHosts is a measurement, which docs/multicast.md describes.
func TestIdleAvahiHosts(t *testing.T) {
	if *avahiIdle == 0 {
		t.Skip("it is long: give -avahi-idle")
	}
	m := up(t, "grid:5x4", lab.Options{Radio: true, Args: []string{"--multicast", "mdns"}})
	measure := func(state string) {
		time.Sleep(time.Minute) // for the announcements
		before, err := m.Sent()
		m.must(err)
		time.Sleep(*avahiIdle)
		after, err := m.Sent()
		m.must(err)
		air, err := m.Airtime(*avahiIdle)
		m.must(err)
		t.Logf("%s: %.3f%% of the air, and %.0f B/s a host", state, 100*air.All, float64(after-before)/avahiIdle.Seconds()/20)
	}
	var scripts []string
	for id := shar.ID(1); id <= 20; id++ {
		m.hasOthers(19, id)
		m.sh(id, "ip link set radio0 multicast off") // so that avahi has only the mesh
		scripts = append(scripts, m.avahi(id))
		m.background(id, scripts[id-1]+fmt.Sprintf("exec avahi-publish --service s%d _ssh._tcp 22", id))
	}
	measure("each offers a service")
	m.background(1, scripts[0]+"exec avahi-browse --resolve _ssh._tcp")
	measure("and one keeps a browser open")
	m.sh(1, scripts[0]+`test "$(avahi-browse --cache --parsable _ssh._tcp | grep -c 'shar0mc;IPv4')" = 20`)
}

// The second device has the mesh's addresses, which must not pass for the host's own.
func TestMulticastGoesWithAGatewayAndAPattern(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", idle)
	m.lan("eth0", 2, 2, 3)
	m.sh(3, beFar)
	m.defaultVia(2, 2, 3)
	m.start(1, "--multicast", "mdns", "--use-gateway", "--interface", "*")
	m.start(2, "--multicast", "mdns", "--gateway", "eth0")
	m.hasOthers(1, 1, 2)
	m.uses(1, 2)
	m.must(m.transfer(1, 3, netip.MustParseAddr("172.20.2.3"), 100_000, patience))
	if out := m.sh(1, "ip address show shar0mc; ip rule"); strings.Contains(out, "inet6 fe80") || strings.Contains(out, "from 10.192.0.1") {
		t.Errorf("the device is taken for one of the host's:\n%s", out)
	}
}

package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// office has the gateway 1 and the client 2. The client has an uplink of its own to
// the office's router 4, whose addresses admin4 and admin6 lie beyond that link.
// 3 is the outside, and 5 a container or a host behind the client.
func office(t *testing.T) mesh {
	labtest.RequireProgram(t, "nft")
	labtest.RequireProgram(t, "iptables")
	m := up(t, "line:5", idle)
	m.lan("up1", 1, 1, 3)
	m.lan("eth0", 2, 2, 4)
	m.lan("box", 5, 2, 5)
	m.defaultVia(1, 1, 3)
	m.defaultVia(2, 2, 4)
	m.defaultVia(5, 5, 2)
	m.sh(3, beFar)
	m.sh(4, "ip address add "+admin4+" dev lo; ip address add "+admin6+" dev lo")
	m.start(1, "--gateway", "up1")
	return m
}

const admin4, admin6 = "172.24.0.1", "fd00:24::1"

func TestAClientStaysReachableAtItsOwnAddresses(t *testing.T) {
	t.Parallel()
	for name, firewall := range map[string]string{"no filter": "", "strict filters": strictFilters} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := office(t)
			m.sh(2, firewall)
			for _, id := range []shar.ID{2, 3, 4, 5} {
				m.serveEcho(id)
			}
			sessions := func() []net.Conn {
				return []net.Conn{m.dial(4, admin4, "172.20.2.2:7"), m.dial(4, admin6, "[fd00:2::2]:7"), m.dial(2, "172.20.2.2", admin4+":7")}
			}
			open := sessions()
			m.start(2, "--use-gateway")
			m.uses(2, 1)
			m.reach(2, far6, patience)
			m.echoes(open...)
			sessions()

			// A new lease, and then a container with a published port.
			m.sh(2, "ip address add 172.20.2.22/24 dev eth0")
			m.dial(4, admin4, "172.20.2.22:7")
			m.sh(2, fmt.Sprintf(engineStarts, 5, 5))
			m.dial(4, admin4, "172.20.2.2:8080")
			m.dial(5, "", "172.21.0.1:7")

			// The client is a router whose own NAT names only its uplink.
			m.sh(2, "iptables -t nat -F POSTROUTING; iptables -t nat -A POSTROUTING -o eth0 -j MASQUERADE")
			m.dial(5, "", "172.21.0.1:7")
			if m.answers(5, v4(1), time.Second) {
				t.Error("the mesh is open to the hosts behind the client")
			}
			m.must(m.Stop(2))
			m.echoes(open...)
			if left := m.sh(2, hostsState); strings.Contains(left, "shar") || strings.Contains(left, "32765") || strings.Contains(left, "src_valid_mark:2") {
				t.Errorf("the host is left with:\n%s", left)
			}
		})
	}
}

func TestAPeerLinkSurvivesStrictFiltersBesideAGateway(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "iptables")
	for _, hub := range []string{admin4, admin6} {
		t.Run(hub, func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:3", idle)
			m.lan("wire", 1, 1, 2)
			m.lan("out", 2, 2, 3)
			m.defaultVia(1, 1, 2)
			m.defaultVia(2, 2, 3)
			m.sh(3, beFar)
			m.sh(1, strictFilters)
			m.sh(2, "ip address add "+hub+" dev lo")
			m.launch(2, "exec $RUN --open --id 2 --accept-peers --gateway out")
			m.launch(1, "exec $RUN --open --id 1 --use-gateway --peer "+hub)
			m.uses(1, 2)
			m.must(m.transfer(1, 3, far6, 1<<20, patience))
			m.sh(1, "ip route get "+hub, "dev wire")
			if n := m.status(1).Counters.LinksClosed; n > 0 {
				t.Errorf("%d links closed", n)
			}
		})
	}
}

func TestAVPNOnAClientWinsWhicheverStartsFirst(t *testing.T) {
	t.Parallel()
	for name, vpn := range map[string]string{"rules": vpnByRules, "halves": vpnByHalves} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := office(t)
			m.lan("vpn", 9, 2, 3)
			m.start(2, "--use-gateway")
			m.uses(2, 1)
			m.sh(2, fmt.Sprintf(vpn, "172.20.9.3"))
			for range 2 { // The second time, the VPN was first.
				m.warns(2, "outside traffic takes vpn")
				m.sh(2, "ip route get 172.21.0.1", "dev vpn")
				m.reach(2, far4, patience)
				m.reach(2, v4(1), patience)
				m.must(m.Stop(2))
				m.start(2, "--use-gateway")
			}
			m.sh(2, "ip link del vpn")
			m.stopsWarning(2, "outside traffic takes")
			m.uses(2, 1)
		})
	}
}

func TestWhatIsInstalledComesBack(t *testing.T) {
	t.Parallel()
	m := office(t)
	m.sh(2, "echo 1 >/proc/sys/net/ipv4/ip_forward")
	before := m.sh(2, hostsState)
	kill := m.launchWithResolver(2, "172.29.0.53", "--use-gateway")
	m.uses(2, 1)
	m.says(2, "nft list ruleset", "172.29.0.53") // which is the last to be installed
	const state = "nft -s list ruleset; ip rule | sort; ip -6 rule | sort; ip route show table all | grep 'table [0-9]' || true; cd /proc/sys/net; grep . ipv*/conf/*/forwarding"
	for _, c := range []struct {
		id     shar.ID
		damage string
	}{
		{2, "for v in -4 -6; do ip $v rule | grep ^32765 | sed 's/.*/rule del priority 32765/' | ip $v -force -batch - || true; done"},
		{2, "ip rule del from 172.20.2.2"},
		{2, "ip route flush table $(ip rule | grep -o 'lookup [0-9]*$' | cut -c8-)"},
		{2, "nft flush ruleset"},
		{1, "nft flush chain inet shar-shar0 nat"},
		{1, "nft flush chain inet shar-shar0 forward; nft delete chain inet shar-shar0 forward"},
		{1, "nft insert rule inet shar-shar0 forward drop"},
		{1, "nft 'add table inet shar-shar0 { flags dormant; }'"},
		{1, "cd /proc/sys/net; echo 0 | tee ipv4/conf/up1/forwarding ipv4/conf/shar0/forwarding ipv6/conf/all/forwarding"},
	} {
		want := m.sh(c.id, state)
		m.sh(c.id, c.damage)
		m.within(2*time.Second, "it is undone: "+c.damage, func() bool { now, _ := m.try(c.id, state); return now == want })
		m.reach(2, far4, patience)
	}
	m.sh(2, "ip route get "+admin4+" from 172.20.2.2", "dev eth0") // The order is right, too.

	kill()
	m.start(2)
	m.must(m.Stop(2))
	if after := m.sh(2, hostsState); after != before {
		t.Errorf("the host was\n%s\nand is\n%s", before, after)
	}
}

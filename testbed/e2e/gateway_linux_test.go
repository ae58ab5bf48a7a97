package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

func TestAGatewayThatCannotForwardWithdrawsAndSaysWhy(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "iptables")
	for name, c := range map[string]struct{ obstacle, cause, undo string }{
		"Docker":    {dockerDrops, "Docker's", ""},
		"ufw":       {ufwDrops, "ufw route allow in on shar0", "iptables -A ufw-before-forward -i shar0 -j ACCEPT"},
		"firewalld": {firewalldRejects, "firewall-cmd", "nft insert rule inet firewalld filter_FORWARD iifname shar0 accept"},
		"nftables":  {"nft 'add table inet mine; add chain inet mine through { type filter hook forward priority 0; policy drop; }'", "inet mine through", ""},
		"legacy":    {"iptables-legacy -P FORWARD DROP", "iptables-legacy", ""},
		"answers":   {"iptables -A FORWARD -i shar0 -j ACCEPT; iptables -P FORWARD DROP", "answers to the mesh", ""},
		"raw":       {"iptables -t raw -A PREROUTING -i shar0 -d 128.0.0.0/1 -j DROP", "nft list ruleset", "iptables -t raw -F"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := gateways(t)
			m.serveEcho(6)
			m.start(1, "--gateway", "up1")
			m.start(2, "--use-gateway")
			m.uses(2, 1)
			m.start(3)
			m.start(4)
			m.start(5, "--gateway", "up5")
			m.says(2, "shard gateways | grep -c ' up'", "2")

			m.sh(1, c.obstacle)
			began := time.Now()
			m.within(5*time.Second, "the client moves", func() bool {
				m.answers(2, far4, 200*time.Millisecond)
				return strings.Contains(m.log(2), "using a gateway\" id=5")
			})
			t.Logf("the client moved after %v", time.Since(began))
			m.dial(2, "", "172.21.0.1:7")
			m.warns(1, "up1 is not shared", c.cause)
			if remedy := m.faults(1, "gateway", c.cause); c.undo == "" {
				m.obey(1, remedy)
			} else {
				m.sh(1, c.undo)
			}
			m.stopsWarning(1, "not shared")
			m.must(m.Stop(5))
			m.uses(2, 1)
			m.dial(2, "", "172.21.0.1:7")
		})
	}
}

func TestAFirewallBeforeAnAdvertisedNetworkIsNamed(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "iptables")
	m := up(t, "line:3", idle)
	m.lan("lan", 2, 2, 3)
	m.defaultVia(3, 2, 2)
	m.sh(2, dockerDrops)
	m.start(1, "--accept-routes")
	m.start(2, "--advertise", "172.20.2.0/24")
	m.warns(2, "172.20.2.0/24 is advertised, but", "Docker's")
	m.obey(2, m.faults(2, "gateway", "DOCKER-USER"))
	m.reach(1, netip.MustParseAddr("172.20.2.3"), patience)
	m.stopsWarning(2, "is advertised")
}

func TestAnyInterfaceThatLeadsOutCanBeTheUplink(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		routes string
		wins   bool // over up1
	}{
		"a VPN by rules":   {vpnByRules, true},
		"a VPN by halves":  {vpnByHalves, true},
		"a second default": {"ip route add default via %s metric 700; echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter", false},
		"its own table":    {"ip route add default via %s table 7; ip rule add from 172.20.9.1 table 7", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := gateways(t)
			m.lan("vpn", 9, 1, 6)
			m.start(1, "--gateway", "up1")
			m.start(2, "--use-gateway")
			m.uses(2, 1)
			m.sh(1, fmt.Sprintf(c.routes, "172.20.9.6"))
			if c.wins {
				m.warns(1, "up1 is not shared", "--gateway vpn")
				m.warns(2, "no gateway is in use")
			}
			m.must(m.Stop(1))
			before := m.sh(1, hostsState)
			m.sh(6, "ip route add blackhole 172.20.1.1") // Answers can only come back by the other.
			m.start(1, "--gateway", "vpn")
			m.uses(2, 1)
			m.must(m.transfer(2, 6, far4, 1<<20, patience))
			m.must(m.Kill(1))
			if after := m.sh(1, "shard sweep; "+hostsState); after != before {
				t.Errorf("the host was\n%s\nand is\n%s", before, after)
			}
		})
	}
}

func TestAContainerEngineKeepsItsForwarding(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "iptables")
	for _, flag := range []string{"--gateway=up2", "--advertise=172.20.2.0/24"} {
		for _, engineFirst := range []bool{true, false} {
			t.Run(fmt.Sprint(flag[2:strings.Index(flag, "=")], ", engine first ", engineFirst), func(t *testing.T) {
				t.Parallel()
				m := up(t, "line:4", idle) // 3 is the outside, and 4 the container
				m.lan("up2", 2, 2, 3)
				m.lan("box", 4, 2, 4)
				m.defaultVia(2, 2, 3)
				m.defaultVia(4, 4, 2)
				m.sh(3, "ip route add fd00:4::/64 via fd00:2::2")
				for _, id := range []shar.ID{1, 3, 4} {
					m.serveEcho(id)
				}
				engine := fmt.Sprintf(engineStarts, 4, 4)
				if engineFirst {
					m.sh(2, engine)
				}
				m.start(1, "--use-gateway")
				m.start(2, flag, "--advertise=fd00:2::/64")
				m.says(2, hostsState, "shar-shar0")
				m.reach(1, v4(2), patience)
				if !engineFirst {
					m.sh(2, engine)
				}
				m.dial(1, "", "10.192.0.2:8080")
				m.dial(4, "", "10.192.0.1:7")
				outside := func() {
					m.dial(3, "", "172.20.2.2:8080")
					m.dial(4, "", "172.20.2.3:7")
					m.dial(4, "", "[fd00:2::3]:7")
				}
				outside()
				if m.answers(1, netip.MustParseAddr("172.20.4.4"), time.Second) {
					t.Error("the container is open to the mesh")
				}
				m.must(m.Stop(2))
				outside()
			})
		}
	}
}

// The uplink is a bridge between the outside 3 and a virtual machine 4.
func TestABridgeKeepsBridgingUnderAGateway(t *testing.T) {
	t.Parallel()
	m := up(t, "line:4", idle)
	m.lan("eth0", 2, 2, 3)
	m.lan("vm", 2, 2, 4)
	m.sh(3, beFar)
	m.sh(2, `ip link add br0 type bridge nf_call_iptables 1 nf_call_ip6tables 1 mcast_snooping 0
		for port in eth0 vm; do ip address flush dev $port; ip link set $port master br0; done
		ip link set br0 up; ip address add 172.20.2.2/24 dev br0; ip address add fd00:2::2/64 dev br0 nodad`)
	m.defaultVia(2, 2, 3)
	m.start(1, "--use-gateway")
	m.start(2, "--gateway", "br0")
	m.uses(1, 2)
	for _, to := range []string{"172.20.2.3", "fd00:2::3"} {
		m.reach(4, netip.MustParseAddr(to), patience)
	}
}

func TestAGatewayOutlivesTheEngineThatTurnedForwardingOn(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	const forwarding = "cd /proc/sys/net; echo %d | tee ipv4/ip_forward ipv6/conf/all/forwarding"
	m.sh(1, fmt.Sprintf(forwarding, 1))
	m.start(1, "--gateway", "up1")
	m.start(2, "--use-gateway")
	m.uses(2, 1)
	m.sh(1, fmt.Sprintf(forwarding, 0))
	m.reach(2, far4, patience)
	m.reach(2, far6, patience)
}

// The router 3 has no address in what is advertised, and its link to the host 4 is narrow.
func TestErrorsFromARouterOnTheWayArrive(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "iptables")
	for name, flags := range map[string][2][]string{
		"advertised": {{"--accept-routes"}, {"--advertise", "172.20.4.0/24", "--advertise", "fd00:4::/64"}},
		"gateway":    {{"--use-gateway"}, {"--gateway", "transit"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:4", idle)
			m.lan("transit", 3, 2, 3)
			m.lan("narrow", 4, 3, 4)
			m.defaultVia(2, 3, 3)
			m.defaultVia(3, 3, 2)
			m.defaultVia(4, 4, 3)
			m.sh(3, `cd /proc/sys/net; echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding; echo 0 | tee ipv4/icmp_ratemask ipv6/icmp/ratelimit
				ip route replace 172.20.4.0/24 dev narrow mtu lock 1000; ip route add fd00:4::4 dev narrow mtu lock 1280
				ip route add prohibit 172.20.4.99`)
			// The client is on a network with the router's addresses, as two homes often are.
			m.sh(1, "ip address add 172.20.3.1/24 dev "+radio+"; ip address add fd00:3::1/64 nodad dev "+radio+"; "+strictFilters)
			m.start(1, flags[0]...)
			m.start(2, flags[1]...)
			for _, to := range []string{"172.20.4.4", "fd00:4::4"} {
				m.reach(1, netip.MustParseAddr(to), patience)
				m.must(m.transfer(1, 4, netip.MustParseAddr(to), 1<<20, patience))
				m.says(1, "ping -c 1 -w 1 -t 2 "+to+" || true", "exceeded")
			}
			m.sh(1, "ip route get 172.20.4.4; ip route get fd00:4::4", "mtu 1000", "mtu 1280")
			m.says(1, "ping -c 1 -w 1 172.20.4.99 || true", "filtered")
		})
	}
}

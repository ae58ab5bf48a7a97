package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// The hosts behind and outside the mesh are nodes of the lab that run no daemon.

// lan joins a node to a host by a cable with 172.20.N.ID and fd00:N::ID at each end.
func (m mesh) lan(name string, n int, node, host shar.ID) {
	m.t.Helper()
	m.cable(name, node, host)
	for _, id := range []shar.ID{node, host} {
		m.sh(id, fmt.Sprintf("ip -4 address flush dev %s; ip address add 172.20.%d.%d/24 dev %[1]s; ip address add fd00:%[2]d::%[3]d/64 dev %[1]s nodad", name, n, id))
	}
}

func (m mesh) defaultVia(id shar.ID, n int, router shar.ID) {
	m.t.Helper()
	m.sh(id, fmt.Sprintf("ip route replace default via 172.20.%d.%d; ip -6 route replace default via fd00:%[1]d::%[2]d", n, router))
}

// The far host has these on its loopback interface.
var far4, far6 = netip.MustParseAddr("172.21.0.1"), netip.MustParseAddr("fd00:21::1")

const (
	beFar      = "ip address add 172.21.0.1/32 dev lo; ip address add fd00:21::1/128 dev lo"
	hostsState = "nft list ruleset; ip rule; ip -6 rule; ip route show table all | grep 'table [0-9]' || true; cd /proc/sys/net; grep . ipv4/conf/*/src_valid_mark ipv*/conf/*/forwarding ipv6/conf/*/accept_ra"
)

func (m mesh) received(id shar.ID) uint64 { return m.status(id).Counters.PacketsReceived }

func TestAnAttachedNetworkIsReachedThroughTheNearerOffer(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "nft")
	labtest.RequireProgram(t, "dig")
	m := up(t, "ring:6", idle) // 4, 3, 2, 1 and 6 are a line, and 5 is the host
	m.lan("far", 4, 4, 5)
	m.lan("near", 6, 6, 5)
	m.sh(5, beFar)
	m.defaultVia(5, 6, 6)
	m.defaultVia(4, 4, 5)
	m.defaultVia(6, 6, 5)
	before := m.sh(4, hostsState)
	offer := []string{"--advertise", "172.21.0.0/24", "--advertise", "fd00:21::/64"}
	m.start(1, "--accept-routes")
	m.start(2)
	m.start(3)
	m.start(4, append(offer, "--advertise", "172.20.4.0/24", "--advertise", "172.22.0.0/24")...)
	m.start(6, append(offer, "--advertise", "172.20.0.0/16")...)
	m.sh(1, "ip address add 172.22.0.1/16 dev "+radio)
	m.says(1, "ip route", "172.20.4.0/24 dev shar0", "172.20.0.0/16 dev shar0")
	m.warns(1, "node 4 offers 172.22.0.0/24", "directly on 172.22.0.0/16")
	for _, far := range []netip.Addr{far4, far6} {
		m.reach(1, far, patience)
		m.must(m.transfer(1, 5, far, 1<<20, patience))
	}
	if n := m.received(4); n > 100 {
		t.Errorf("the farther node took %d packets", n)
	}
	m.sh(5, "ping -c 1 -w 5 -I 172.21.0.1 10.192.0.1; dig +short @10.192.0.6 n1.shar", "10.192.0.1")
	if routes := m.sh(2, "ip route"); strings.Contains(routes, "172.") {
		t.Errorf("node 2 did not ask for:\n%s", routes)
	}

	// Node 4 has the longer prefix, so its addresses are not node 6's to use.
	m.try(5, "ping -c 2 -i 0.2 -w 1 -I 172.20.4.5 10.192.0.1")
	m.eventually("the source is refused", func() bool { return m.status(1).Counters.Drops["foreign_source"] > 0 })

	outage := m.during(1, far4, func() error { m.defaultVia(5, 4, 4); return m.Kill(6) })
	t.Logf("take-over: %+v", outage)
	m.reach(1, netip.MustParseAddr("172.20.4.5"), patience)
	m.must(m.Stop(4))
	m.within(5*time.Second, "the routes go", func() bool { return !strings.Contains(m.sh(1, "ip route"), "172.21.") })
	if after := m.sh(4, hostsState); after != before {
		t.Errorf("the host was\n%s\nand is\n%s", before, after)
	}
}

// gateways is a line of five, whose ends have uplinks to the outside host 6. That
// host has no route to the mesh, so only NAT gets answers back.
func gateways(t *testing.T) mesh {
	labtest.RequireProgram(t, "nft")
	m := up(t, "line:6", idle)
	m.sh(6, beFar)
	for _, id := range []shar.ID{1, 5} {
		m.lan(fmt.Sprint("up", id), int(id), id, 6)
		m.defaultVia(id, int(id), 6)
	}
	return m
}

func (m mesh) uses(client, gateway shar.ID) {
	m.t.Helper()
	m.eventually(fmt.Sprintf("node %d uses gateway %d", client, gateway), func() bool {
		list, _ := m.client(client).Gateways(m.t.Context())
		return slices.ContainsFunc(list, func(g control.Gateway) bool { return g.ID == gateway && g.InUse })
	})
	m.reach(client, far4, patience)
}

func TestClientsSpreadOverGatewaysAndFailOver(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	before := m.sh(5, hostsState) + m.sh(2, hostsState)
	m.start(1, "--gateway", "up1")
	m.start(5, "--gateway", "up5")
	for id := shar.ID(2); id <= 4; id++ {
		m.start(id)
	}
	m.says(3, "shard gateways | grep -c ' up '", "2")
	for id, flag := range map[shar.ID]string{2: "--use-gateway", 3: "--use-gateway=n5", 4: "--use-gateway"} {
		m.must(m.Stop(id))
		m.start(id, flag)
		m.uses(id, map[shar.ID]shar.ID{2: 1, 3: 5, 4: 5}[id])
		m.says(id, "shard gateways | grep -c ' up'", "2")
	}
	m.sh(2, "shard gateways | grep n1", "up*")
	for _, far := range []netip.Addr{far4, far6} {
		m.reach(2, far, patience)
		m.must(m.transfer(2, 6, far, 4<<20, patience))
	}

	m.sh(6, "ip route add 10.192.0.0/10 via 172.20.1.1")
	if m.answers(6, v4(2), time.Second) || m.answers(6, v4(1), time.Second) {
		t.Error("the mesh is open to the uplink")
	}
	if !strings.Contains(m.sh(1, "nft list ruleset"), "masquerade") {
		t.Error("nft does not show our table")
	}
	m.sh(6, "ip route del 10.192.0.0/10")

	m.reach(2, far4, patience)
	m.must(m.Kill(1))
	died := time.Now()
	m.reach(2, far4, 3*time.Second)
	t.Logf("fail-over took %v", time.Since(died))
	m.start(1, "--gateway", "up1")
	m.says(2, "shard gateways | grep n1", " up ")
	time.Sleep(time.Second) // in which it must not go back
	m.sh(2, "shard gateways | grep n5", "up*")

	m.must(m.Stop(5))
	m.uses(4, 1)
	m.warns(3, "no gateway is in use")
	m.must(m.Stop(2))
	if after := m.sh(5, hostsState) + m.sh(2, hostsState); after != before {
		t.Errorf("the hosts were\n%s\nand are\n%s", before, after)
	}
}

func TestAGatewayWithoutItsUplinkWithdraws(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	var target net.Listener
	m.must(m.Do(6, func() (err error) { target, err = net.Listen("tcp4", "172.21.0.1:80"); return err }))
	defer target.Close()
	m.start(1, "--gateway", "up1", "--gateway-check", "172.21.0.1:80")
	m.start(2, "--use-gateway")
	m.uses(2, 1)
	m.start(3)
	m.start(4)
	m.start(5, "--gateway", "up5")

	m.sh(6, "ip link set up1 down")
	m.warns(1, "up1 is not shared", "no carrier")
	m.uses(2, 5)
	m.sh(6, "ip link set up1 up")

	m.sh(5, "ip route del default; ip -6 route del default")
	m.warns(5, "up5 is not shared", "no default route")
	m.uses(2, 1)
	m.defaultVia(5, 5, 6)

	target.Close()
	m.warns(1, "up1 is not shared", "172.21.0.1:80 does not answer")
	m.uses(2, 5)
}

func TestAPeerLinkKeepsItsRouteBesideAGateway(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", idle)
	m.lan("wire", 1, 1, 2)
	m.lan("out", 2, 2, 3)
	m.defaultVia(1, 1, 2)
	m.defaultVia(2, 2, 3)
	m.sh(3, beFar)
	m.sh(1, "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
	// Node 1 reaches this address by its default route alone, and is answered from it.
	m.sh(2, "ip address add 172.23.0.1/32 dev lo; ip route add 172.20.1.1 dev wire src 172.23.0.1")
	m.launch(2, "exec $RUN --open --id 2 --name hub --accept-peers --gateway out")
	m.launch(1, "exec $RUN --open --id 1 --peer 172.23.0.1 --use-gateway=2")
	m.uses(1, 2)
	m.must(m.transfer(1, 3, far4, 1<<20, patience))
	m.calm(1, 2)
}

func TestAGatewayThatRestartsAsAPlainNodeIsLeft(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	m.start(1, "--gateway", "up1")
	m.start(2, "--use-gateway")
	m.uses(2, 1)
	m.must(m.Kill(1))
	m.start(1)
	m.reach(2, v4(1), patience)
	m.eventually("the gateway is given up", func() bool {
		_, _ = m.try(2, "ping -c 1 -w 1 "+far4.String()) // Only a gateway in use is watched.
		return len(m.status(2).Warnings) > 0
	})
}

func TestTwoNetworksWithTheMostPrefixesAreJoined(t *testing.T) {
	t.Parallel()
	m := up(t, "line:4", idle) // 1 and 4 are hosts
	for node, host := range map[shar.ID]shar.ID{2: 1, 3: 4} {
		m.lan("lan", int(node), node, host)
		m.defaultVia(host, int(node), node)
		args := []string{"--accept-routes", "--advertise", fmt.Sprintf("172.20.%d.0/24", node)}
		for i := range 47 {
			args = append(args, "--advertise", fmt.Sprintf("fd00:%d:0:%d::/64", node, i))
		}
		m.start(node, args...)
	}
	for _, to := range []string{"172.20.3.4", "fd00:3::4"} {
		m.reach(1, netip.MustParseAddr(to), patience)
		m.must(m.transfer(1, 4, netip.MustParseAddr(to), 1<<20, patience))
	}
	m.calm(2, 3)
}

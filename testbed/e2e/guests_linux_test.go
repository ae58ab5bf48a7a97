package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// A guest is a node of the lab that runs no daemon. Its DHCP client has a script that
// sets up the cable "lan" and the file "resolv", and touches nothing else.
const (
	clientScript = `#!/bin/sh
case $1$reason in bound | BOUND | REBOOT) ;; *) exit 0 ;; esac
ip -4 address flush dev lan
ip address add $ip$new_ip_address/$subnet$new_subnet_mask dev lan
ip route replace default via $router$new_routers
echo nameserver $dns$new_domain_name_servers >resolv
echo $mtu$new_interface_mtu >mtu
`
	udhcpc = "busybox udhcpc -i lan -s ./client -O mtu -q -n -t 25 -T 1 "
	// dhclient stays to renew its lease, so it is stopped once it has one.
	dhclient = `: >said; echo 'send host-name "laptop"; request subnet-mask, routers, domain-name-servers, interface-mtu; initial-interval 1; backoff-cutoff 2;' >dhclient.conf
		timeout 25 dhclient -d -cf dhclient.conf -lf $PWD/dhclient.leases -pf $PWD/dhclient.pid -sf $PWD/client lan 2>said &
		until grep -q 'bound to' said; do kill -0 $!; sleep 0.1; done; kill $!; wait; cat said`
)

func guestLab(t *testing.T, spec string) mesh {
	for _, program := range []string{"busybox", "dhclient", "nft", "dig"} {
		labtest.RequireProgram(t, program)
	}
	return up(t, spec, idle)
}

// plugGuest joins a guest to a node by a cable with no address.
func (m mesh) plugGuest(node, guest shar.ID) {
	m.t.Helper()
	m.cable("lan", node, guest)
	m.sh(node, "ip -4 address flush dev lan")
	m.sh(guest, "ip -4 address flush dev lan; cd /proc/sys/net/ipv6/conf/lan; echo 0 >forwarding; echo 1 >accept_ra")
	m.must(os.WriteFile(filepath.Join(m.Dir(guest), "client"), []byte(clientScript), 0o700))
}

func (m mesh) onlyGuest(node shar.ID) control.Guest {
	m.t.Helper()
	list, err := m.client(node).Guests(m.t.Context())
	if m.must(err); len(list) != 1 {
		m.t.Fatalf("node %d has the guests %+v", node, list)
	}
	return list[0]
}

// advertised waits for the IPv6 address that a guest makes itself.
func (m mesh) advertised(guest shar.ID, prefix string) netip.Addr {
	m.t.Helper()
	const show = "ip -6 -o address show dev lan scope global -tentative"
	m.says(guest, show, prefix)
	return netip.MustParsePrefix(strings.Fields(m.sh(guest, show))[3]).Addr()
}

func (m mesh) otherDHCPServer(id shar.ID) (stop func()) {
	cmd := m.command(m.t.Context(), id, `ip address add 172.25.0.1/24 dev lan; touch udhcpd.leases
		printf 'interface lan\nstart 172.25.0.10\nend 172.25.0.99\nlease_file udhcpd.leases\npidfile udhcpd.pid\n' >udhcpd.conf; exec busybox udhcpd -f -a 100 udhcpd.conf`)
	m.must(m.Exec(id, cmd))
	m.says(id, "ss -Hlun", ":67")
	return func() {
		_, _ = cmd.Process.Signal(syscall.SIGKILL), cmd.Wait()
		m.sh(id, "ip -4 address flush dev lan")
	}
}

func TestAGuestReachesTheMeshAndTheOutside(t *testing.T) {
	t.Parallel()
	m := guestLab(t, "line:6") // 1 to 3 are the mesh, 4 and 5 guests, and 6 the outside
	m.plugGuest(1, 4)
	m.plugGuest(3, 5)
	m.sh(6, beFar)
	m.lan("wan", 3, 3, 6)
	m.defaultVia(3, 3, 6)
	m.serveNames(6, "172.20.3.6")
	m.sh(1, "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
	const state = "ip -o address show dev lan scope global; " + hostsState
	before := m.sh(1, state)
	m.start(1, "--guests", "lan", "--use-gateway")
	m.start(2) // It accepts no routes.
	m.launchWithResolver(3, "172.20.3.6", "--guests lan --gateway wan")
	m.sh(1, "shard guests", "No guest")
	m.fails(2, "shard guests", "--guests")
	m.sh(4, udhcpc+fmt.Sprintf("-x 12:%x; cat mtu resolv", "a b\x1b[2J\nc"), "1344\nnameserver 10.192.0.1")
	m.sh(5, dhclient+"; cat mtu resolv", "1344\nnameserver 10.192.0.3")
	m.sh(1, "shard guests", "10.128.1.", `a b\x1b[2J\nc`)
	m.sh(3, "shard guests --json", "10.128.3.", `"name": "laptop"`)

	for guest, node := range map[shar.ID]shar.ID{4: 1, 5: 3} {
		m.advertised(guest, fmt.Sprintf("fd53:4847:0:%d:", node))
		m.says(guest, ownResolvers+"dig +short n2.shar; dig +short example.test; dig +short +tcp n1.shar @"+v6(node).String(), "10.192.0.2\n172.20.3.6\n10.192.0.1")
		// The guest has kept the cable's MTU, so it is the clamp that fits TCP in.
		for to, addresses := range map[shar.ID][]netip.Addr{2: {v4(2), v6(2)}, 6: {far4, far6}} {
			for _, a := range addresses {
				m.reach(guest, a, patience)
				m.must(m.transfer(guest, to, a, 1<<20, patience))
			}
		}
	}
	m.sh(4, "cat /proc/sys/net/ipv6/conf/lan/mtu", "1344")
	m.sh(6, "ip route add 10.128.0.0/10 via 172.20.3.3")
	if m.answers(6, m.onlyGuest(3).Address, time.Second) {
		t.Error("the outside reaches a guest")
	}
	m.calm(2, 3)

	lease := m.onlyGuest(1)
	m.must(m.Kill(1))
	m.start(1, "--guests", "lan")
	if now := m.onlyGuest(1); now.Address != lease.Address || now.MAC != lease.MAC || now.Name != lease.Name {
		t.Errorf("the lease was %+v, and is %+v", lease, now)
	}
	m.reach(4, v4(2), patience)
	m.must(m.Stop(1))
	if after := m.sh(1, state); after != before {
		t.Errorf("the host was\n%s\nand is\n%s", before, after)
	}
}

func TestGuestsGetNoUplinkThatIsNotShared(t *testing.T) {
	t.Parallel()
	m := guestLab(t, "line:3")
	m.plugGuest(1, 2)
	m.lan("wan", 1, 1, 3)
	m.defaultVia(1, 1, 3)
	m.defaultVia(3, 1, 1)
	m.sh(1, "echo 1 >/proc/sys/net/ipv4/ip_forward; ip route add 10.128.0.0/10 dev wan")
	m.start(1, "--guests", "lan")
	m.sh(2, udhcpc+"; ip route", "default via 172.") // The first pool is the host's.
	m.reach(2, v4(1), patience)
	if m.answers(2, netip.MustParseAddr("172.20.1.3"), time.Second) {
		t.Error("a guest reaches the host's own network")
	}
}

// Nodes 1 and 16385 have the same first choice of network, and meet once both have a guest.
func TestGuestsOfTwoNodesNeverClashAndReachEachOther(t *testing.T) {
	t.Parallel()
	m := guestLab(t, "line:5")
	m.plugGuest(1, 4)
	m.plugGuest(3, 5)
	m.start(1, "--guests", "lan", "--accept-routes")
	m.launch(3, "exec $RUN --open --id 16385 --guests lan --accept-routes --interface "+radio)
	m.sh(4, udhcpc+"; ip route", "default via 10.128.1.1")
	m.sh(5, dhclient+"; ip route", "default via 10.128.1.1")
	m.start(2)
	m.eventually("the higher ID moves", func() bool { return strings.Count(m.log(3), "serving guests") == 2 })
	m.sh(5, dhclient, "DHCPNAK")
	first, second := m.onlyGuest(1).Address, m.onlyGuest(3).Address
	if old := netip.MustParsePrefix("10.128.1.0/24"); !old.Contains(first) || old.Contains(second) {
		t.Fatalf("the guests have %s and %s", first, second)
	}
	for _, c := range []struct {
		from, to shar.ID
		address  netip.Addr
	}{{4, 5, second}, {5, 4, first}, {4, 5, m.advertised(5, "fd53:4847:0:4001:")}, {5, 4, m.advertised(4, "fd53:4847:0:1:")}} {
		m.reach(c.from, c.address, patience)
		m.must(m.transfer(c.from, c.to, c.address, 1<<20, patience))
	}
	m.stopsWarning(1, "offers")
	m.stopsWarning(3, "offers")
}

func TestGuestsAreRefusedAnInterfaceThatIsInUse(t *testing.T) {
	t.Parallel()
	m := guestLab(t, "line:3")
	m.plugGuest(1, 2)
	m.lan("wan", 1, 1, 3)
	m.sh(1, "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter")
	const run = "$RUN --open --log-level error --interface " + radio
	m.fails(1, run+" --guests nosuch", "no interface nosuch")
	m.fails(1, run+" --guests lan --interface 'la*'", "lan carries the mesh")
	m.fails(1, run+" --guests wan --peer 172.20.1.3", "wan carries the mesh", "172.20.1.3")
	m.defaultVia(1, 1, 3)
	m.fails(1, run+" --guests wan", "wan is an uplink")
	m.fails(1, "umask 77; echo long enough >pass; "+run+" --guests lan --hotspot camp --hotspot-passphrase-file pass", "lan is not a Wi-Fi card")
	m.fails(1, "setpriv --bounding-set -net_raw "+run+" --guests lan", "CAP_NET_RAW")

	stop := m.otherDHCPServer(1)
	m.fails(1, run+" --guests lan", "lan already has a DHCP server, 172.25.0.1")
	stop()
	stop = m.otherDHCPServer(2)
	m.fails(1, run+" --guests lan", "lan already has a DHCP server, 172.25.0.1")

	// A cable that is plugged in later is tried then.
	m.sh(2, "ip link set lan down")
	m.start(1, "--guests", "lan")
	m.warns(1, "guests are not served", "no carrier")
	m.sh(2, "ip link set lan up")
	m.warns(1, "guests are not served", "172.25.0.1")
	m.faults(1, "guests", "172.25.0.1")
	stop()
	m.stopsWarning(1, "guests are not served")
	m.sh(2, udhcpc)
	m.fails(2, run+" --guests lan", "lan is an uplink")
	m.fails(2, "ip -4 address flush dev lan; echo 0 >/proc/sys/net/ipv6/conf/lan/accept_ra; ip -6 route flush default; "+run+" --guests lan", "already has a DHCP server, another shard")
}

func TestADHCPServerThatStartsLaterIsNoticed(t *testing.T) {
	t.Parallel()
	m := guestLab(t, "line:2")
	m.plugGuest(1, 2)
	m.start(1, "--guests", "lan")
	stop := m.otherDHCPServer(2)
	m.sh(2, "busybox udhcpc -i lan -s /bin/true -q -n -t 3 -T 1 || true")
	m.warns(1, "guests are not served", "172.25.0.1")
	stop()
	m.stopsWarning(1, "guests are not served")
	m.sh(2, udhcpc)
	if strings.Contains(m.log(1), "another shard") {
		t.Error("the daemon took itself for another server")
	}
}

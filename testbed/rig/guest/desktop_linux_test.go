package guest

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// These tests run Debian's own NetworkManager, iwd, systemd-networkd and
// systemd-resolved beside the daemon on radio 0. There is no polkit, and all is root.

const (
	prepareDesktop = `mkdir -p /etc/NetworkManager /etc/systemd/network /run/dbus /run/systemd /var/lib/iwd /var/lib/NetworkManager; cd /etc
		printf 'root:x:0:0::/:\nsystemd-network:x:1:1::/:\nsystemd-resolve:x:2:2::/:\n' >passwd
		printf 'root:x:0:\nsystemd-network:x:1:\nsystemd-resolve:x:2:\n' >group
		echo 53484152534841525348415253484152 >machine-id
		printf '[main]\nauth-polkit=false\ndns=none\nrc-manager=unmanaged\n' >NetworkManager/NetworkManager.conf
		echo '<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen><policy context="default">
			<allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>' >bus.conf
		rm -f /run/dbus/system_bus_socket`
	// Where /sys is read-only, as in a container, the services do not wait for udev.
	withoutUdev = "mount -o remount,bind,ro /sys; exec "
)

func desktop(t *testing.T, links string) {
	begin(t, true, links)
	sh(t, 0, prepareDesktop)
	background(t, 0, "exec dbus-daemon --nofork --config-file /etc/bus.conf")
	says(t, 0, "ls /run/dbus", "system_bus_socket")
}

// says waits until a script prints a text.
func says(t *testing.T, i int, script, want string) {
	t.Helper()
	for end := time.Now().Add(patience); ; time.Sleep(time.Second) {
		out, _ := inNode(i, script).CombinedOutput()
		if strings.Contains(string(out), want) {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("n%d: %s: want %q in:\n%s", i, script, want, out)
		}
	}
}

func stop(cmd *exec.Cmd) { _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait() }

func TestNetworkManager(t *testing.T) {
	desktop(t, "0-1 0-2")
	t.Cleanup(func() {
		sh(t, 0, "ip link set wlan0 down; rm -rf /run/NetworkManager /etc/NetworkManager/system-connections")
		sh(t, 2, "ip link set wlan0 down; iw dev wlan0 set type managed")
	})
	background(t, 2, `printf 'network={\nssid="home"\nmode=2\nfrequency=2437\nkey_mgmt=NONE\n}\n' >/tmp/ap.conf; exec wpa_supplicant -i wlan0 -c /tmp/ap.conf`)
	background(t, 0, "exec wpa_supplicant -u")
	manager := background(t, 0, withoutUdev+"NetworkManager --debug")
	const device, take = "nmcli -t -f DEVICE,STATE device", "--adhoc wlan0 --take"
	says(t, 0, device, "wlan0:disconnected")
	sh(t, 0, "nmcli connection add type wifi con-name home ssid home ipv4.method manual ipv4.addresses 192.0.2.1/24 ipv6.method ignore")
	says(t, 0, device, "wlan0:connected")
	start(t, 1, "--adhoc wlan0")

	refused(t, "--adhoc wlan0", "holder", "NetworkManager holds wlan0", "--take", "sudo nmcli device set wlan0 managed no")
	if got := faults(t, 0, take); got != "" {
		t.Error(got)
	}
	out, _ := inNode(0, "export DBUS_SYSTEM_BUS_ADDRESS=unix:path=/none; "+runLine(0, take)).CombinedOutput()
	wantText(t, string(out), "NetworkManager does not give up wlan0")
	wantText(t, sh(t, 0, device), "wlan0:connected")
	wantLeftNothing(t, 0)

	meshes := func() *daemon {
		t.Helper()
		began, d := time.Now(), start(t, 0, take).ready(t)
		t.Log("first answer after", reach(t, 0, address(1)).Sub(began))
		says(t, 0, device, "wlan0:unmanaged")
		return d
	}
	givesBack := func(d *daemon) {
		t.Helper()
		testenv.Check(t, d.end(syscall.SIGTERM))
		says(t, 0, device, "wlan0:connected")
	}
	givesBack(meshes())

	_ = meshes().end(syscall.SIGKILL)
	givesBack(meshes())

	// A reboot empties /run, and then either may start first.
	stop(manager)
	sh(t, 0, "rm -r /run/NetworkManager; ip link set wlan0 down")
	d := start(t, 0, take).ready(t)
	reach(t, 0, address(1))
	background(t, 0, withoutUdev+"NetworkManager --debug")
	time.Sleep(20 * time.Second)
	says(t, 0, device, "wlan0:unmanaged")
	reach(t, 0, address(1))
	givesBack(d)

	// A card that the user has freed stays free.
	sh(t, 0, "nmcli device set wlan0 managed no; sleep 3")
	testenv.Check(t, meshes().end(syscall.SIGTERM))
	says(t, 0, "sleep 3; "+device, "wlan0:unmanaged")
}

func TestIwd(t *testing.T) {
	desktop(t, "0-1")
	t.Cleanup(func() { sh(t, 0, "iw dev wlan0 info || iw phy phy0 interface add wlan0 type managed") })
	index := sh(t, 0, "cat /sys/class/net/wlan0/ifindex")
	iwd := background(t, 0, "exec iwd")
	says(t, 0, fmt.Sprintf("test $(cat /sys/class/net/wlan0/ifindex) -ne %s && sleep 3 && echo replaced", strings.TrimSpace(index)), "replaced")
	obey(t, refused(t, "--adhoc wlan0", "holder", "iwd holds wlan0"))
	_ = iwd.Wait()
	says(t, 0, "echo [$(iw dev)]", "[]")
	for _, args := range []string{"", "--adhoc wlan0"} {
		if got := faults(t, 0, args); got != "" {
			t.Error(got)
		}
	}
	start(t, 1, "--adhoc wlan0")
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		d := start(t, 0, "--adhoc wlan0").ready(t)
		reach(t, 0, address(1))
		_ = d.end(signal)
		says(t, 0, "echo [$(iw dev)]", "[]")
	}
	wantLeftNothing(t, 0)
}

// cable joins two radios' namespaces, with 192.0.2.I+1 at each end.
func cable(t *testing.T, name string, a, b int) {
	sh(t, a, fmt.Sprintf("ip link add %s type veth peer name %[1]s netns n%d", name, b))
	t.Cleanup(func() { sh(t, a, "ip link del "+name) })
	for _, i := range []int{a, b} {
		sh(t, i, fmt.Sprintf("ip address add 192.0.2.%d/24 dev %s; ip link set %[2]s up", i+1, name))
	}
}

// gateway has radio 1 share a cable to the outside, which is n2 with a resolver.
func gateway(t *testing.T) (outside netip.Addr) {
	outside = netip.MustParseAddr("192.0.2.3")
	cable(t, "uplink", 1, 2)
	sh(t, 1, "ip route add default via 192.0.2.3; echo nameserver 192.0.2.3 >/etc/resolv.conf")
	t.Cleanup(func() { sh(t, 0, "rm /etc/resolv.conf") })
	server := &dns.Server{Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if q := query.Question[0]; q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: q.Qclass}, A: outside.AsSlice()}}
		}
		_ = w.WriteMsg(reply)
	})}
	testenv.Check(t, host(2)(func() (err error) { server.PacketConn, err = net.ListenPacket("udp4", "192.0.2.3:53"); return err }))
	t.Cleanup(func() { server.PacketConn.Close() })
	go func() { _ = server.ActivateAndServe() }()
	start(t, 1, "--adhoc wlan0 --gateway uplink")
	return outside
}

func TestNetworkdDeletesOurRules(t *testing.T) {
	desktop(t, "0-1")
	outside := gateway(t)
	d := start(t, 0, "--adhoc wlan0 --use-gateway").ready(t)
	says(t, 0, "ip rule", "32765")
	reach(t, 0, outside)
	before := sh(t, 0, "ip rule | sort")
	sh(t, 0, `ip rule add priority 100 from 198.51.100.1 table 9; ip link add office type veth peer name other; ip link set other up
		printf '[Match]\nName=office\n[Network]\nAddress=198.51.100.2/24\n' >/etc/systemd/network/office.network`)
	t.Cleanup(func() { sh(t, 0, "ip link del office") })
	background(t, 0, withoutUdev+"systemd-networkd")
	says(t, 0, "ip address show office", "198.51.100.2")
	says(t, 0, "networkctl reconfigure office; sleep 2; ip rule | grep -q '^100:' || echo deleted", "deleted") // So ours were, too.
	after := sh(t, 0, "ip rule | sort | grep -v 198.51.100.2")
	if after != before {
		t.Errorf("the rules were\n%sand are\n%s", before, after)
	}
	reach(t, 0, outside)
	wantText(t, sh(t, 0, "ip rule | tail -n 3 | head -n 1"), "lookup 1397232868")
	if status, err := d.Status(t.Context()); err != nil || len(status.Warnings) > 0 {
		t.Error(status.Warnings, err)
	}
}

func TestResolved(t *testing.T) {
	for setting, viaGateway := range map[string]bool{"DNSSEC=no": true, "DNSSEC=allow-downgrade": true, "DNSSEC=yes": false, "DNSOverTLS=yes": false} {
		t.Run(setting, func(t *testing.T) {
			desktop(t, "0-1")
			outside := gateway(t)
			sh(t, 0, `rm -rf /run/systemd/resolve; printf '[Resolve]\nDNS=\nFallbackDNS=\nLLMNR=no\nMulticastDNS=no\n`+setting+`\n' >/etc/systemd/resolved.conf`)
			background(t, 0, "exec systemd-resolved")
			says(t, 0, "resolvectl status", "Global")
			d := start(t, 0, "--adhoc wlan0 --use-gateway").ready(t)
			says(t, 0, "resolvectl query n2.shar", address(1).String())
			says(t, 0, "nslookup nobody.shar 127.0.0.53", "NXDOMAIN")
			reach(t, 0, outside)
			if viaGateway {
				says(t, 0, "nslookup www.example.org 127.0.0.53 | grep -A1 Name", outside.String())
			} else if domains := sh(t, 0, "sleep 3; resolvectl domain shar0"); strings.Contains(domains, "~.") {
				t.Errorf("all names go in the clear: %s", domains)
			}
			testenv.Check(t, d.end(syscall.SIGTERM))
			says(t, 0, "resolvectl domain | grep -q shar || echo forgotten", "forgotten")
		})
	}
}

func TestAVLANIsAnInterface(t *testing.T) {
	begin(t, true, "none")
	cable(t, "trunk", 0, 1)
	for i := range 2 {
		sh(t, i, "ip link add link trunk name trunk.7 type vlan id 7; ip link set trunk.7 up")
	}
	d := start(t, 0, "--interface trunk.7")
	sh(t, 1, "ip link add br0 type bridge; ip link set trunk.7 master br0; ip link set br0 up")
	t.Cleanup(func() { sh(t, 1, "ip link del br0") })
	start(t, 1, "--interface 'br*' --interface 'trunk*'")
	reach(t, 0, address(1))
	sh(t, 0, "ping -c 2 -s 1316 "+address(1).String())
	if n, err := d.Neighbors(t.Context()); err != nil || len(n) != 1 || len(n[0].Paths) != 1 {
		t.Errorf("%+v, %v", n, err)
	}
}

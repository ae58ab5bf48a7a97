package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/doctor"
)

// What other programs do to a host, in the fewest rules that have their effect.
const (
	// A container engine's network is 172.20.N.0/24 on the interface "box".
	engineStarts = `echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
		iptables -t nat -A POSTROUTING -s 172.20.%[1]d.0/24 ! -o box -j MASQUERADE
		iptables -t nat -A PREROUTING -p tcp --dport 8080 -m addrtype --dst-type LOCAL -j DNAT --to 172.20.%[1]d.%[2]d:7`
	dockerDrops = "iptables -N DOCKER-USER; iptables -A FORWARD -j DOCKER-USER; iptables -P FORWARD DROP"
	// ufw forwards pings, and nothing else.
	ufwDrops = `iptables -N ufw-before-forward; iptables -A FORWARD -j ufw-before-forward; iptables -P FORWARD DROP
		iptables -A ufw-before-forward -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
		iptables -A ufw-before-forward -p icmp --icmp-type echo-request -j ACCEPT`
	firewalldRejects = `nft 'add table inet firewalld; add chain inet firewalld filter_FORWARD { type filter hook forward priority 10;
		ct state established,related accept; ct status dnat accept; reject with icmpx admin-prohibited; }'`
	// The two ways in which a VPN on the interface "vpn" takes all traffic.
	vpnByRules = `ip route add default via %s dev vpn table 51820
		ip rule add not fwmark 51820 table 51820; ip rule add table main suppress_prefixlength 0`
	vpnByHalves = "ip route add 0.0.0.0/1 via %[1]s dev vpn; ip route add 128.0.0.0/1 via %[1]s dev vpn"
)

// Every kind of strict reverse-path filter, at once.
const strictFilters = `echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter
	nft 'add table inet strict; add chain inet strict pre { type filter hook prerouting priority 10;
		iifname "lo" accept; icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept; fib saddr . mark . iif oif missing drop; }'
	iptables -t raw -A PREROUTING -m rpfilter --invert -j DROP; ip6tables -t raw -A PREROUTING -m rpfilter --invert -j DROP`

// serveEcho returns all that is sent to a node's TCP port 7.
func (m mesh) serveEcho(id shar.ID) {
	m.t.Helper()
	for _, network := range []string{"tcp4", "tcp6"} {
		var listener net.Listener
		m.must(m.Do(id, func() (err error) {
			listener, err = (&net.ListenConfig{KeepAlive: -1}).Listen(m.t.Context(), network, ":7")
			return err
		}))
		m.t.Cleanup(func() { listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go func() { _, _ = io.Copy(conn, conn); conn.Close() }()
			}
		}()
	}
}

// dial waits until a node can connect to an echo. An empty source leaves it to the host.
func (m mesh) dial(id shar.ID, source, to string) (conn net.Conn) {
	m.t.Helper()
	dialer := net.Dialer{Timeout: time.Second, KeepAlive: -1}
	if source != "" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(source)}
	}
	m.eventually(fmt.Sprintf("node %d connects to %s", id, to), func() bool {
		return m.Do(id, func() (err error) { conn, err = dialer.Dial("tcp", to); return err }) == nil
	})
	m.t.Cleanup(func() { conn.Close() })
	m.echoes(conn)
	return conn
}

func (m mesh) echoes(conns ...net.Conn) {
	m.t.Helper()
	for _, conn := range conns {
		m.must(conn.SetDeadline(time.Now().Add(patience)))
		_, err := conn.Write([]byte("ping"))
		m.must(err)
		_, err = io.ReadFull(conn, make([]byte, 4))
		m.must(err)
	}
}

// faults checks that the doctor fails, with a finding of some check that holds some
// texts. It returns the remedy.
func (m mesh) faults(id shar.ID, check string, want ...string) string {
	m.t.Helper()
	out, code := m.try(id, "shard doctor --json --wait 0s")
	var report doctor.Report
	m.must(json.Unmarshal([]byte(out), &report))
	i := slices.IndexFunc(report.Findings, func(f doctor.Finding) bool {
		return f.Level == doctor.Fault && f.Check == check && containsAll(f.Detail+f.Remedy, want...)
	})
	if code != 1 || i < 0 {
		m.t.Fatalf("node %d: the doctor exits with %d, and has no %s fault with %q:\n%s", id, code, check, want, out)
	}
	return report.Findings[i].Remedy
}

// obey runs the commands that a remedy quotes.
func (m mesh) obey(id shar.ID, remedy string) {
	m.t.Helper()
	quoted := regexp.MustCompile(`'(sudo [^']+)'`).FindStringSubmatch(remedy)
	if quoted == nil {
		m.t.Fatal("no command in:", remedy)
	}
	m.sh(id, strings.ReplaceAll(quoted[1], "sudo ", ""))
}

// stopsWarning waits until no warning of a node holds a text.
func (m mesh) stopsWarning(id shar.ID, text string) {
	m.t.Helper()
	m.within(2*patience, fmt.Sprintf("node %d no longer warns of %q", id, text), func() bool {
		return !strings.Contains(strings.Join(m.status(id).Warnings, "\n"), text)
	})
}

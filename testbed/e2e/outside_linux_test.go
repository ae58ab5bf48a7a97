package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// serveNames makes a node a resolver at one address, which is its answer for every
// name. big.test has more records than a datagram holds.
func (m mesh) serveNames(id shar.ID, at string) {
	m.t.Helper()
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
		record := func(a net.IP) {
			reply.Answer = append(reply.Answer, &dns.A{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: a})
		}
		if query.Question[0].Qtype == dns.TypeA {
			record(net.ParseIP(at))
		}
		for i := 0; name == "big.test." && i < 200; i++ {
			record(net.IPv4(172, 30, 0, byte(i)))
		}
		if w.RemoteAddr().Network() == "udp" {
			reply.Truncate(dns.MinMsgSize)
		}
		_ = w.WriteMsg(reply)
	})
	m.must(m.Do(id, func() error {
		udp, err := net.ListenPacket("udp4", at+":53")
		if err != nil {
			return err
		}
		tcp, err := net.Listen("tcp4", at+":53")
		m.t.Cleanup(func() { udp.Close(); tcp.Close() })
		go func() { _ = dns.ActivateAndServe(nil, udp, handler) }()
		go func() { _ = dns.ActivateAndServe(tcp, nil, handler) }()
		return err
	}))
}

// Each node has the file "resolv" for its resolv.conf.
const ownResolvers = "mount --bind resolv /etc/resolv.conf; "

func (m mesh) launchWithResolver(id shar.ID, resolver, flags string) func() {
	m.t.Helper()
	cmd := m.launch(id, fmt.Sprintf("echo nameserver %s >resolv; %s exec $RUN --open --id %d --interface %s %s", resolver, ownResolvers, id, radio, flags))
	return func() { m.must(cmd.Process.Kill()); _, _ = cmd.Process.Wait() }
}

func TestAClientGetsOutsideNamesFromItsGateway(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "dig")
	m := gateways(t)
	m.serveNames(6, "172.20.1.6")
	m.serveNames(6, "172.20.5.6")
	m.serveNames(6, "172.21.0.1")
	kill := m.launchWithResolver(1, "172.20.1.6", "--gateway up1")
	m.launchWithResolver(2, "172.29.0.53", "--use-gateway") // left over from another network
	m.uses(2, 1)
	m.start(3)
	m.start(4)
	m.launchWithResolver(5, "10.192.0.5\\\\nnameserver 172.20.5.6", "--gateway up5")

	const dig = ownResolvers + "dig +tries=1 +short "
	m.says(2, dig+"www.test", "172.20.1.6")
	m.sh(2, ownResolvers+"getent hosts www.test; getent ahostsv4 n1.shar", "172.20.1.6", "10.192.0.1")
	m.sh(2, dig+"big.test", "172.30.0.199")
	m.sh(2, dig+"@172.21.0.1 www.test", "172.21.0.1") // A server that is asked by name answers itself.

	// The host names no resolver, and then one on its own network.
	m.sh(2, "ip address add 172.28.0.2/24 dev "+radio)
	for _, line := range []string{"", "nameserver 172.28.0.1"} {
		m.says(2, "echo "+line+" >resolv; "+ownResolvers+"getent hosts www.test", "172.20.1.6")
	}

	// Only the mesh is answered, and only by a gateway.
	m.sh(6, "ip route add 10.192.0.1 via 172.20.1.1")
	for _, gateway := range []string{"172.20.1.1", "10.192.0.1"} {
		if out, _ := m.try(6, "dig +tries=1 +time=1 www.test @"+gateway); strings.Contains(out, "NOERROR") {
			t.Errorf("the outside was answered:\n%s", out)
		}
	}
	m.sh(1, "dig @10.192.0.1 www.test", "REFUSED")
	m.says(3, "dig @10.192.0.2 www.test", "REFUSED")

	// Queries alone bring the fail-over about.
	m.says(2, "shard gateways | grep -c ' up'", "2")
	kill()
	m.says(2, dig+"www.test", "172.20.5.6")
	m.stopsWarning(2, "outside names")
}

func TestAGatewayThatResolvesNothingIsNamed(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "dig")
	labtest.RequireProgram(t, "iptables")
	m := gateways(t)
	m.serveNames(6, "172.21.0.1")
	m.sh(1, "iptables -A INPUT -i shar0 -p udp --dport 53 -j DROP")
	m.launchWithResolver(1, "172.20.1.6", "--gateway up1")
	m.launchWithResolver(2, "172.21.0.1", "--use-gateway")
	const dig = ownResolvers + "dig +tries=1 +short www.test"
	m.warns(2, "gateway 1 does not answer on port 53")
	m.faults(2, "dns", "port 53")
	m.sh(2, dig, "172.21.0.1") // Its own resolver is still asked.

	m.sh(1, "iptables -F INPUT")
	m.stopsWarning(2, "port 53")
	m.says(2, "("+dig+"); shard status", "has no resolver")
	m.says(2, dig, "172.21.0.1")
	m.warns(2, "gateway 1 has no resolver that answers")
	m.warns(1, "no resolver of this host answers", "172.20.1.6")
	m.serveNames(6, "172.20.1.6")
	m.says(2, dig, "172.20.1.6")
	m.calm(1, 2)
}

func TestNegativeAnswersAndUnknownVersionsFollowTheRFCs(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "dig")
	m := up(t, "line:2", idle)
	m.start(1)
	const dig = "dig @10.192.0.1 "
	m.says(1, dig+"nobody.shar", "NXDOMAIN", "AUTHORITY: 1", "SOA")
	m.sh(1, dig+"1.shar MX", "NOERROR", "ANSWER: 0", "SOA")
	m.sh(1, dig+"1.0.192.10.in-addr.arpa TXT", "ANSWER: 0", "SOA")
	m.sh(1, dig+"shar SOA", "ANSWER: 1")
	m.sh(1, dig+"+edns=1 +noednsnegotiation 1.shar", "BADVERS", "version: 0", "ANSWER: 0")
}

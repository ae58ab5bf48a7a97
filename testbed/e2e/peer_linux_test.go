package e2e

import (
	"testing"
	"time"
)

func TestAOneSidedPeerLinks(t *testing.T) {
	t.Parallel()
	for name, peer := range map[string]string{"IPv4": "192.0.2.2", "IPv6": "[2001:db8::2]:5348", "link-local": "[fe80::2%wire]:5348"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:2", idle)
			m.cable("wire", 1, 2)
			m.sh(1, "ip address add 2001:db8::1/64 dev wire nodad")
			m.sh(2, "ip address add 2001:db8::2/64 dev wire nodad; ip address add fe80::2/64 dev wire nodad")
			m.launch(2, "exec $RUN --open --id 2 --accept-peers")
			m.launch(1, "exec $RUN --open --id 1 --peer '"+peer+"'")
			m.carriesAll(2, 1, 1<<20)
			m.sh(2, "shard neighbors", "peer")
		})
	}
}

func TestANodeWithInterfacesAloneKeepsToThem(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("wire", 1, 2)
	m.start(2)
	m.launch(1, "exec $RUN --open --id 1 --peer 192.0.2.2")
	m.eventually("the caller is turned away", func() bool { return m.status(2).Counters.Drops["unnamed_interface"] > 2 })
	if list := m.neighbors(2); len(list) > 0 {
		t.Errorf("node 2 hears %+v", list)
	}
}

func TestASilentPeerIsResolvedAgain(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("wire", 1, 2)
	m.launch(2, "exec $RUN --open --id 2 --accept-peers")
	m.launch(1, `echo >hosts; echo 'hosts: files' >nsswitch; mount --bind hosts /etc/hosts; mount --bind nsswitch /etc/nsswitch.conf
		exec $RUN --open --id 1 --peer hub.test`)
	m.warns(1, "cannot resolve peer hub.test")
	m.sh(1, "echo 192.0.2.2 hub.test >hosts")
	m.reach(1, v4(2), patience)
	m.calm(1)

	// The hub comes back elsewhere, and knows nobody.
	m.sh(2, "ip address flush dev wire; ip address add 192.0.2.22/24 dev wire; ip route add blackhole 192.0.2.1")
	m.sh(1, "echo 192.0.2.22 hub.test >hosts; ip address flush dev wire; ip address add 192.0.2.11/24 dev wire")
	m.reach(1, v4(2), patience)
}

func TestTheMeshNeverRunsOverItself(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", idle)
	m.start(1, "--interface", "*", "--peer", "10.192.0.3")
	m.start(2, "--interface", "*")
	m.start(3, "--interface", "*", "--peer", "[fd53:4841:5200::1]:5348")
	m.reach(1, v4(3), patience)
	m.warns(1, "cannot run over itself")
	m.warns(3, "cannot run over itself")
	if list := m.neighbors(1); len(list) != 1 || len(list[0].Paths) != 1 || list[0].Paths[0].Interface != radio {
		t.Errorf("node 1 hears %+v", list)
	}
}

func TestAPeerWhoseRouteTurnsIntoTheMeshIsLeft(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("wire", 1, 2)
	m.launch(2, "exec $RUN --open --id 2 --accept-peers")
	m.launch(1, "exec $RUN --open --id 1 --peer 192.0.2.2")
	m.reach(1, v4(2), patience)
	m.sh(1, "ip route add 192.0.2.2 dev shar0")
	if m.answers(1, v4(2), time.Second) {
		t.Error("the link still works")
	}
	m.warns(1, "cannot run over itself")
	if drops := m.status(1).Counters.Drops; drops["over_itself"] == 0 {
		t.Errorf("drops: %v", drops)
	}
	m.sh(1, "ip route del 192.0.2.2 dev shar0")
	m.reach(1, v4(2), patience)
}

func TestOnlyAcceptPeersLetsStrangersCall(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("wire", 1, 2)
	m.fails(2, "$RUN --open --id 2", "--interface", "--peer", "--accept-peers")
	m.launch(2, "exec $RUN --open --id 2 --peer 192.0.2.9")
	m.launch(1, "exec $RUN --open --id 1 --peer 192.0.2.2")
	m.eventually("the caller is turned away", func() bool { return m.status(2).Counters.Drops["unnamed_interface"] > 2 })
	if list := m.neighbors(2); len(list) > 0 {
		t.Errorf("node 2 hears %+v", list)
	}
}

package e2e

import (
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/testbed/lab"
)

const radio = lab.Interface

func TestEveryPairOfAGridAnswers(t *testing.T) {
	m := up(t, "grid:7x7", lab.Options{Fanout: 4})
	for _, ipv4 := range []bool{true, false} {
		if r := m.converge(lab.CheckOptions{Pairs: 49 * 48, IPv4: ipv4}); r.Pairs != 49*48 || r.RoutesMax >= 48 {
			t.Errorf("%d pairs, and up to %d routes", r.Pairs, r.RoutesMax)
		}
	}
}

func TestTheRecipeNeedsNothingElse(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	for _, id := range []shar.ID{1, 2} {
		// The default socket is the node's own, and the default state directory is made so.
		m.launch(id, "ip link set "+radio+" down; ip link set "+radio+` name wlan0 up; mount -t tmpfs none /var/lib; unset SHARD_SOCKET
			exec $SHARD run --interface wlan0 --id `+id.String()+" --open")
	}
	m.sh(1, "ping -c 1 -w 10 10.192.0.2")
}

func TestTheFirstPingIsAnsweredAndAnUnknownIDRefused(t *testing.T) {
	t.Parallel()
	m := up(t, "line:5", lab.Options{Fanout: 2})
	m.reach(2, v4(4), patience)
	m.reach(5, v4(2), patience)
	m.reach(1, v4(3), patience)
	m.sh(1, "ping -c 1 -W 3 10.192.0.5")
	m.sh(1, "ping -c 1 -W 3 fd53:4841:5200::4")
	m.sh(1, "! ping -c 1 -W 3 10.192.0.99", "Unreachable")
	m.sh(1, "! ping -c 1 -W 3 fd53:4841:5200::98", "unreachable")
}

func TestFullSizePacketsAndTCP(t *testing.T) {
	for _, offload := range []string{"--offload=true", "--offload=false"} {
		t.Run(offload, func(t *testing.T) {
			m := up(t, "line:4", withArgs(offload))
			m.carriesAll(1, 4, 16<<20)
			m.calm(1, 2, 3, 4)
		})
	}
}

func TestTheCommandsAskTheDaemon(t *testing.T) {
	t.Parallel()
	m := up(t, "line:4", lab.Options{Fanout: 3, NodeArgs: map[shar.ID][]string{2: {"--name", "bob"}}})
	m.converge(lab.CheckOptions{})
	m.sh(1, "shard status --json", `"id": 1`, `"ipv4": "10.192.0.1"`, `"warnings": []`)
	m.sh(1, "shard neighbors", "bob", "up", radio)
	m.sh(1, "shard routes --json", `"next_hop": 2`)
	m.sh(1, "shard locate 4", "4/3")
	m.sh(1, "shard ping -c 1 10.192.0.4; shard ping -c 1 bob; shard ping -c 1 1", "reply from 4: seq=1 hops=3", "reply from 2", "reply from 1")
	m.sh(1, "shard trace 4", "1  2 (bob)", "2  3", "3  4")
	m.sh(1, "shard ping -c 1 99 || echo exit $?", "no node has that ID", "exit 1")
	m.fails(1, "shard locate 98", "not found")
	m.fails(1, "shard trace 192.0.2.1", "not the address of a node")
	m.fails(1, "shard ping 0", "not a node ID")
	if log := m.log(1); strings.Count(log, "\n") != 3 || !containsAll(log, "started", "nameserver", "link opened") {
		t.Errorf("a healthy daemon logs its start and its link:\n%s", log)
	}
}

func TestBroadcastIsDroppedWithNoLookup(t *testing.T) {
	t.Parallel()
	m := up(t, "line:1", lab.Options{})
	before := m.status(1).Counters.Drops["multicast"]
	m.sh(1, "for a in '-b 10.255.255.255' 224.0.0.251 ff02::fb; do ping -c 1 -W 0.1 -I shar0 $a || true; done")
	time.Sleep(3 * time.Second) // A lookup would have failed by then.
	if drops := m.status(1).Counters.Drops; drops["multicast"] < before+3 || drops["unreachable"] > 0 {
		t.Errorf("drops: %v", drops)
	}
}

func TestTheWrongKeyGetsNowhereAndSaysSo(t *testing.T) {
	t.Parallel()
	key, wrong := identity.GenerateKey(), identity.GenerateKey()
	m := up(t, "line:3", idle)
	m.start(1, "--key-file", keyFile(t, "", key))
	m.launch(2, "export SHARD_KEY='"+key+"'; exec $RUN --id 2 --interface "+radio)
	m.start(3, "--key-file", keyFile(t, "", wrong))
	m.reach(1, v4(2), patience)
	m.warns(3, "another mesh key")
	m.sh(3, "cat log; shard neighbors; ! ping -c 1 -W 1 10.192.0.2", "cannot join", "refused")
	if logs := m.log(1) + m.log(2) + m.log(3); strings.Contains(logs, key) || strings.Contains(logs, wrong) {
		t.Error("a key is in a log")
	}
}

func TestAStoppedDaemonSaysGoodbyeAndLeavesNothing(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	const describe = "ip -o link | cut -d: -f2; ip -o address; ip -4 route; ip -6 route; ls *.sock 2>&1 || true"
	m.start(1)
	before := m.sh(2, describe)
	for i, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		daemon := m.launch(2, "exec $RUN --id 2 --open --interface "+radio)
		m.reach(1, v4(2), patience)
		// A ping may be answered before the link has opened, and only an open link's end is logged.
		m.eventually("the link opens", func() bool { return strings.Count(m.log(1), "link opened") == i+1 })
		m.must(daemon.Process.Signal(signal))
		m.must(daemon.Wait())
		m.eventually("the goodbye is heard", func() bool { return strings.Count(m.log(1), "said goodbye") == i+1 })
		if after := m.sh(2, describe); after != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, after)
		}
	}
}

func TestSystemdIsToldWhenTheDaemonIsReady(t *testing.T) {
	t.Parallel()
	m := up(t, "line:1", idle)
	manager, err := net.ListenPacket("unixgram", filepath.Join(m.Dir(1), "notify"))
	m.must(err)
	defer manager.Close()
	m.launch(1, "export NOTIFY_SOCKET=$PWD/notify; exec $RUN --open --interface "+radio)
	m.must(manager.SetDeadline(time.Now().Add(patience)))
	buf := make([]byte, 100)
	if n, _, err := manager.ReadFrom(buf); err != nil || string(buf[:n]) != "READY=1" {
		t.Errorf("got %q, %v", buf[:n], err)
	}
}

func TestAFailedStartGetsOneLine(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	const run = "$RUN --interface " + radio + " "
	m.fails(1, "mount -t tmpfs none /dev/net; "+run+"--open", "/dev/net/tun", "modprobe")
	m.fails(1, "setpriv --bounding-set -net_admin "+run+"--open", "sudo")
	m.fails(1, run+"--open --log-level loud", "use one of")
	m.fails(1, run+"--open --id 0", "not a node ID")
	m.fails(1, run, "--open", "--key-file")
	m.fails(1, "umask 077; shard keygen | head -c 30 >short.key; "+run+"--key-file short.key", "short.key", "cut short")
	m.fails(1, "shard keygen >public.key; chmod 644 public.key; "+run+"--key-file public.key", "chmod 600")
	m.fails(1, "mkdir ro; mount -t tmpfs -o ro none ro; "+run+"--open --state-dir ro", "read-only", "--state-dir")
	m.fails(1, "mkdir full; mount -t tmpfs -o size=4k none full; head -c 4096 /dev/zero >full/x; "+run+"--open --state-dir full", "is full")
	m.fails(1, "truncate -s 20 state/identity.json; "+run+"--open", "cut short or damaged")
	m.sh(1, "test $(wc -c <state/identity.json) = 20; test ! -e shard.sock; ! ip link show shar0")

	m.start(2)
	m.fails(2, run+"--open", "already running")
	m.fails(2, run+"--open --socket other.sock --device shar1", "5348 is in use", "--port")
	m.fails(2, run+"--open --socket other.sock --port 5349", "shar0", "--device")
	m.sh(2, "shard ping -c 1 2; ip link show shar0; ! ip link show shar1")
}

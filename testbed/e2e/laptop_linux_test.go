package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/testbed/lab"
)

// Each of these is done to one of two linked nodes, which must recover by itself.
func TestThingsThatHappenToALaptop(t *testing.T) {
	t.Parallel()
	const bounce = "ip link set " + radio + " down; ip link set " + radio
	for name, script := range map[string]string{
		"the device is deleted":              "ip link del shar0",
		"the device is taken down":           "ip link set shar0 down",
		"the device is renamed":              "ip link set shar0 down; ip link set shar0 name other || true",
		"a manager flushes the device":       "ip address flush dev shar0; ip route flush dev shar0; ip link set shar0 mtu 1000",
		"the radio is renamed":               bounce + " name wlp3s0 up",
		"the radio is put in a bridge":       "ip link add wlbridge up type bridge; ip link set " + radio + " master wlbridge",
		"the radio loses IPv6":               "echo 1 >/proc/sys/net/ipv6/conf/" + radio + "/disable_ipv6",
		"IPv6 is turned off and on":          "for off in 1 0; do echo $off >/proc/sys/net/ipv6/conf/all/disable_ipv6; sleep 1; done",
		"a VPN takes every route":            "ip link add vpn up type veth; for r in 0.0.0.0/1 128.0.0.0/1 ::/1 8000::/1; do ip route add $r dev vpn; done",
		"the state directory is deleted":     "rm -r state",
		"a cleaner deletes the socket":       "rm shard.sock",
		"a firewall blocks output a while":   `nft 'table inet f { chain o { type filter hook output priority 0; policy drop; }; }'; sleep 14; nft delete table inet f`,
		"the neighbor table is flushed":      "ip neigh flush all",
		"containers make dozens of veths":    "for i in $(seq 40); do echo link add v$i up type veth; done | ip -batch -",
		"the terminal closes, and sends HUP": "",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if strings.HasPrefix(script, "nft") {
				labtest.RequireProgram(t, "nft")
			}
			m := up(t, "line:2", withArgs("--interface", "wl*"))
			m.reach(1, v4(2), patience)
			if script == "" {
				m.must(m.Signal(2, syscall.SIGHUP))
			}
			m.sh(2, script)
			m.reach(1, v4(2), backAfterPause)
			m.carriesAll(1, 2, 1<<20)
			m.eventually("the commands work", func() bool { _, code := m.try(2, "shard ping -c 1 1"); return code == 0 })
		})
	}
}

func TestTheLogsReaderCannotStopTheDaemon(t *testing.T) {
	t.Parallel()
	for name, reader := range map[string]string{
		"it has gone":   "exec 3<>pipe 2>pipe 3<&-",
		"it is stalled": "exec 3<>pipe; dd if=/dev/zero of=pipe oflag=nonblock bs=4k count=1k || true; exec 2>pipe",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:2", lab.Options{NoDaemons: true})
			m.start(1)
			daemon := m.launch(2, "mkfifo pipe; "+reader+"; exec $RUN --open --id 2 --interface "+radio)
			m.reach(1, v4(2), patience)
			m.must(daemon.Process.Signal(syscall.SIGTERM))
			m.must(daemon.Wait())
		})
	}
}

package e2e

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/testbed/lab"
)

// says waits until a script prints some texts.
func (m mesh) says(id shar.ID, script string, want ...string) {
	m.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		if out, code := m.try(id, script); code == 0 && containsAll(out, want...) {
			return
		}
	}
	m.sh(id, script, want...)
}

func TestNamesWorkInDNSAndInCommands(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "dig")
	m := up(t, "line:4", lab.Options{Fanout: 2, NodeArgs: map[shar.ID][]string{4: {"--name", "Alice"}}})
	const dig = "dig +tries=1 @10.192.0.1 "
	m.says(1, dig+"+short alice.shar", "10.192.0.4")
	for query, want := range map[string]string{
		"aLiCe.SHAR AAAA":      v6(4).String(),
		"+tcp 42.shar":         "10.192.0.42",
		"-x 10.192.0.4":        "alice.shar.",
		"-x " + v6(4).String(): "alice.shar.",
		"-x 10.192.0.42":       "42.shar.",
		"alice.shar MX":        "NOERROR",
		"4294967295.shar A":    "ANSWER: 0",
		"+time=2 nobody.shar":  "NXDOMAIN",
		"www.alice.shar":       "NXDOMAIN",
		"0.shar":               "NXDOMAIN",
		"example.org":          "REFUSED",
		"-x 192.0.2.1":         "REFUSED",
	} {
		m.sh(1, dig+query, want)
	}
	m.sh(1, "dig +short @"+v6(1).String()+" n3.shar", "10.192.0.3")
	m.says(2, dig+"alice.shar", "REFUSED")
	m.sh(1, "echo nameserver 10.192.0.1 >resolv; mount --bind resolv /etc/resolv.conf; ping -c 1 -w 5 alice.shar")
	m.sh(1, "shard ping -c 1 alice; shard locate ALICE.shar; shard trace alice", "(n2)", "(n3)", "(alice)")
	m.sh(1, "shard neighbors; shard routes", "n2", "NEXT-NAME")
	m.fails(1, "shard locate nobody", "nobody")
	if log := m.log(1); !strings.Contains(log, "nameserver 10.192.0.1") {
		t.Errorf("no line to add in:\n%s", log)
	}
}

func TestTwoClaimsToANameHaveOneWinner(t *testing.T) {
	t.Parallel()
	twin := []string{"--name", "twin"}
	m := up(t, "line:4", idle)
	m.must(m.Cut(2, 3))
	m.start(1, twin...)
	m.start(2)
	m.start(3)
	m.start(4, twin...)
	m.says(2, "shard locate twin", "1 (twin)")
	m.says(3, "shard locate twin", "4 (twin)")
	m.must(m.Heal(2, 3))
	m.warns(1, "node 4 has the name twin too", "leads to node 1")
	m.warns(4, "node 1 has the name twin too", "leads to node 1")
	for id := range shar.ID(4) {
		m.says(id+1, "shard locate twin", "1 (twin)")
	}
	m.must(m.Kill(1))
	m.says(2, "shard locate twin", "4 (twin)")
	m.eventually("the warning ends", func() bool { return len(m.status(4).Warnings) == 0 })
}

func TestTheHostNamesTheNodeAndATakenPortIsOnlyAWarning(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.listenUDP(1, ":53")
	m.launch(1, `exec unshare --uts sh -c "echo Bobs_Laptop.example >/proc/sys/kernel/hostname; exec $RUN --open --id 1 --interface `+radio+`"`)
	m.start(2)
	m.warns(1, "cannot answer DNS on port 53")
	m.says(2, "shard locate bobs-laptop", "1 (bobs-laptop)")
}

func (m mesh) listenUDP(id shar.ID, address string) {
	m.t.Helper()
	m.must(m.Do(id, func() error {
		conn, err := net.ListenPacket("udp4", address)
		if err == nil {
			m.t.Cleanup(func() { conn.Close() })
		}
		return err
	}))
}

// privateBus runs a message bus for one test, and returns its address.
func privateBus(m mesh) string {
	labtest.RequireProgram(m.t, "dbus-daemon")
	dir := m.t.TempDir()
	file, address := filepath.Join(dir, "bus.conf"), "unix:path="+filepath.Join(dir, "bus")
	m.must(os.WriteFile(file, []byte(`<busconfig><listen>`+address+`</listen><policy context="default">
		<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`), 0o600))
	bus := exec.CommandContext(m.t.Context(), "dbus-daemon", "--nofork", "--print-address", "--config-file", file)
	out, err := bus.StdoutPipe()
	m.must(err)
	m.must(bus.Start())
	m.t.Cleanup(func() { _ = bus.Wait() }) // The test's context has killed it.
	_, err = bufio.NewReader(out).ReadString('\n')
	m.must(err)
	return address
}

func TestTheZoneIsRegisteredWithResolvedAndTakenBack(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	address := privateBus(m)
	bus, err := dbus.Connect(address)
	m.must(err)
	defer bus.Close()
	calls := make(chan string, 16)
	note := func(call ...any) *dbus.Error { calls <- strings.TrimSpace(fmt.Sprintln(call...)); return nil }
	type server struct {
		Family  int32
		Address []byte
	}
	type domain struct {
		Name        string
		RoutingOnly bool
	}
	m.must(bus.ExportMethodTable(map[string]any{
		"SetLinkDNS":     func(i int32, s []server) *dbus.Error { return note("dns", i, s[0], len(s)) },
		"SetLinkDomains": func(i int32, d []domain) *dbus.Error { return note("domains", i, d) },
		"RevertLink":     func(i int32) *dbus.Error { return note("revert", i) },
	}, "/org/freedesktop/resolve1", "org.freedesktop.resolve1.Manager"))
	_, err = bus.RequestName("org.freedesktop.resolve1", 0)
	m.must(err)

	// Node 2 reaches the bus too, but resolved is not in its namespace.
	m.listenUDP(1, "127.0.0.53:53")
	run := "export DBUS_SYSTEM_BUS_ADDRESS=" + address + "; exec $RUN --open --accept-peers --id "
	m.launch(2, run+"2")
	m.eventually("node 2 prints the line", func() bool { return strings.Contains(m.log(2), "nameserver") })
	daemon := m.launch(1, run+"1")
	index := strings.TrimSpace(m.sh(1, "cat /sys/class/net/shar0/ifindex"))
	expect := func(want string) {
		t.Helper()
		m.eventually(want, func() bool { return len(calls) > 0 })
		if got := <-calls; got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	expect("domains " + index + " [{shar true}]")
	expect("dns " + index + " {2 [10 192 0 1]} 2")
	m.must(daemon.Process.Signal(syscall.SIGTERM))
	expect("revert " + index)
}

package e2e

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

var (
	otherBinary = flag.String("shard", "", "test this binary, and not one built from the checkout")
	long        = flag.Bool("long", false, "make every sleep longer than every timeout")
	compareOn   = flag.String("compare", "", "also compare the daemons' traffic with the simulator's, on this topology")
	targets     = flag.Bool("targets", false, "run the tests on shared air at the targets' full size")
	churnFor    = flag.Duration("churn", 0, "run TestChurn for this long")
)

// patience bounds a wait for which nothing is promised.
const patience = 30 * time.Second

func TestMain(m *testing.M) {
	// The parallel tests mostly wait, so more can run than there are processors.
	_ = flag.Set("test.parallel", "12") // The flag exists, and the command line still wins.
	os.Exit(m.Run())
}

// mesh is a lab whose methods fail the test.
type mesh struct {
	*lab.Lab
	t      *testing.T
	binary string
}

func up(t *testing.T, spec string, options lab.Options) mesh {
	t.Helper()
	testenv.RequireRoot(t)
	labtest.RequireProgram(t, "ip")
	labtest.RequireProgram(t, "ping")
	if options.Binary = *otherBinary; options.Binary == "" {
		options.Binary = labtest.Binary(t)
	}
	m := mesh{labtest.Up(t, spec, options), t, options.Binary}
	t.Cleanup(func() {
		for _, n := range m.Graph().Nodes {
			if log := m.log(n.ID); strings.Contains(log, "\ngoroutine ") || strings.Contains(log, "DATA RACE") {
				t.Errorf("node %d crashed:\n%s", n.ID, log)
			}
		}
	})
	return m
}

var idle = lab.Options{NoDaemons: true}

func withArgs(args ...string) lab.Options { return lab.Options{Args: args} }

func v4(id shar.ID) netip.Addr { a, _ := lab.Address(id); return a }
func v6(id shar.ID) netip.Addr { _, a := lab.Address(id); return a }

func (m mesh) must(err error) {
	m.t.Helper()
	testenv.Check(m.t, err)
}

func (m mesh) host(id shar.ID) traffic.Host {
	return func(f func() error) error { return m.Do(id, f) }
}

func (m mesh) start(id shar.ID, args ...string) {
	m.t.Helper()
	m.must(m.Start(m.t.Context(), id, args...))
}

// command is a shell script for a node, in its directory. There "shard" is the
// binary under test, and $RUN starts it with the node's own state and socket.
func (m mesh) command(ctx context.Context, id shar.ID, script string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "sh", "-ec", `shard() { "$SHARD" "$@"; }; RUN="$SHARD run --state-dir $PWD/state"; `+script)
	cmd.Dir, cmd.WaitDelay = m.Dir(id), time.Second
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "SHARD=" + m.binary, "SHARD_SOCKET=" + m.Socket(id)}
	return cmd
}

// try runs a script, with mounts of its own, and returns its output and exit code.
func (m mesh) try(id shar.ID, script string) (string, int) {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.t.Context(), patience)
	defer cancel()
	var out strings.Builder
	cmd := m.command(ctx, id, script)
	cmd.Stdout, cmd.Stderr = &out, &out
	m.must(m.Exec(id, cmd))
	_ = cmd.Wait() // The exit code tells.
	return out.String(), cmd.ProcessState.ExitCode()
}

// sh runs a script that must succeed, and print each of some texts.
func (m mesh) sh(id shar.ID, script string, want ...string) string {
	m.t.Helper()
	out, code := m.try(id, script)
	if code != 0 || !containsAll(out, want...) {
		m.t.Fatalf("node %d: %s: exit code %d, want %q in:\n%s", id, script, code, want, out)
	}
	return out
}

// fails runs a script that must fail with one line, which holds some texts.
func (m mesh) fails(id shar.ID, script string, want ...string) {
	m.t.Helper()
	if out, code := m.try(id, script); code <= 0 || strings.Count(out, "\n") != 1 || !containsAll(out, want...) {
		m.t.Errorf("node %d: %s: exit code %d, want one line with %q, got:\n%s", id, script, code, want, out)
	}
}

func containsAll(text string, parts ...string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// launch starts a daemon by a script that ends in "exec $RUN ...", for what the
// lab's own command line cannot say. It logs where the lab's daemons do.
func (m mesh) launch(id shar.ID, script string) *exec.Cmd {
	m.t.Helper()
	if !strings.Contains(script, "--name") && !strings.Contains(script, "hostname") && !strings.Contains(script, "--ca") {
		script = `RUN="$RUN --name n` + id.String() + `"; ` + script // All nodes share the host's.
	}
	cmd := m.command(m.t.Context(), id, "exec 2>>log; "+script)
	m.must(m.Exec(id, cmd))
	m.t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has killed it.
	m.eventually("the daemon answers", func() bool {
		_, err := m.client(id).Status(m.t.Context())
		return err == nil
	})
	return cmd
}

func (m mesh) eventually(what string, holds func() bool) {
	m.t.Helper()
	m.within(patience, what, holds)
}

func (m mesh) within(limit time.Duration, what string, holds func() bool) {
	m.t.Helper()
	for deadline := time.Now().Add(limit); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			m.t.Fatalf("not within %v: %s", limit, what)
		}
	}
}

func (m mesh) answers(from shar.ID, to netip.Addr, limit time.Duration) bool {
	m.t.Helper()
	at, err := traffic.Reach(m.t.Context(), m.host(from), to, 50*time.Millisecond, limit)
	m.must(err)
	return !at.IsZero()
}

// reach pings from one node alone until an answer comes.
func (m mesh) reach(from shar.ID, to netip.Addr, limit time.Duration) {
	m.t.Helper()
	if !m.answers(from, to, limit) {
		m.t.Fatalf("node %d had no answer from %s within %v", from, to, limit)
	}
}

// during pings 50 times a second while f runs, and returns the longest pause.
func (m mesh) during(from shar.ID, to netip.Addr, f func() error) traffic.Outage {
	m.t.Helper()
	m.reach(from, to, patience)
	o, err := traffic.MeasureOutage(m.t.Context(), m.host(from), to, patience, f)
	m.must(err)
	if !o.Recovered {
		m.t.Fatalf("pings from %d to %s did not recover", from, to)
	}
	return o
}

// converge waits until a sample of pairs answers.
func (m mesh) converge(o lab.CheckOptions) lab.Report {
	m.t.Helper()
	report, err := m.Check(m.t.Context(), o)
	m.must(err)
	if report.Delivery != 1 {
		m.t.Fatalf("no answer between %v", report.Unanswered)
	}
	return report
}

func (m mesh) client(id shar.ID) control.Client { return control.Client{Socket: m.Socket(id)} }

func (m mesh) status(id shar.ID) control.Status {
	m.t.Helper()
	s, err := m.client(id).Status(m.t.Context())
	m.must(err)
	return s
}

func (m mesh) neighbors(id shar.ID) []control.Neighbor {
	m.t.Helper()
	list, err := m.client(id).Neighbors(m.t.Context())
	m.must(err)
	return list
}

func (m mesh) log(id shar.ID) string {
	m.t.Helper()
	log, err := m.Log(id)
	m.must(err)
	return log
}

// warns waits for a warning that holds some texts, in the status and in the log.
func (m mesh) warns(id shar.ID, want ...string) {
	m.t.Helper()
	m.eventually(fmt.Sprintf("node %d warns of %q", id, want), func() bool {
		return containsAll(m.log(id), want...) && slices.ContainsFunc(m.status(id).Warnings, func(w string) bool { return containsAll(w, want...) })
	})
}

// calm checks that some nodes have no warning and have closed no link.
func (m mesh) calm(ids ...shar.ID) {
	m.t.Helper()
	for _, id := range ids {
		if s := m.status(id); len(s.Warnings) > 0 || s.Counters.LinksClosed > 0 {
			m.t.Errorf("node %d closed %d links, and warns %q", id, s.Counters.LinksClosed, s.Warnings)
		}
	}
}

// procValue sums a number over the status files under /proc that match.
func (m mesh) procValue(pattern, key string) (sum int) {
	m.t.Helper()
	paths, _ := filepath.Glob(pattern)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		m.must(err)
		_, rest, _ := strings.Cut(string(text), "\n"+key+":")
		n, err := strconv.Atoi(strings.Fields(rest)[0])
		m.must(err)
		sum += n
	}
	if len(paths) == 0 {
		m.t.Fatalf("nothing matches %s", pattern)
	}
	return sum
}

// memory is a daemon's private memory, in KiB.
func (m mesh) memory(id shar.ID) int {
	m.t.Helper()
	return m.procValue(fmt.Sprintf("/proc/%d/status", m.PID(id)), "RssAnon")
}

const idleMemory = 6 << 10 // KiB

func (m mesh) shrinks(id shar.ID) {
	m.t.Helper()
	defer func() { m.t.Logf("node %d holds %d KiB", id, m.memory(id)) }()
	m.eventually("memory is back under 6 MiB", func() bool { return m.memory(id) < idleMemory })
}

var errCorrupt = errors.New("the bytes that arrived are not those that were sent")

// transfer sends random bytes by TCP, and compares checksums.
func (m mesh) transfer(from, to shar.ID, address netip.Addr, size int64, limit time.Duration) error {
	deadline := time.Now().Add(limit)
	var listener *net.TCPListener
	err := m.Do(to, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	})
	if err != nil {
		return err
	}
	defer listener.Close()
	var out net.Conn
	err = m.Do(from, func() (err error) {
		out, err = net.DialTimeout("tcp", listener.Addr().String(), limit)
		return err
	})
	if err != nil {
		return err
	}
	defer out.Close()
	if err := errors.Join(listener.SetDeadline(deadline), out.SetDeadline(deadline)); err != nil {
		return err
	}
	in, err := listener.Accept()
	if err != nil {
		return err
	}
	defer in.Close()
	var seed [32]byte
	rand.Read(seed[:])
	sent, received, written := sha256.New(), sha256.New(), make(chan error, 1)
	go func() {
		_, err := io.CopyN(io.MultiWriter(out, sent), mathrand.NewChaCha8(seed), size)
		written <- err
	}()
	if err = in.SetDeadline(deadline); err == nil {
		_, err = io.CopyN(received, in, size)
	}
	if err = errors.Join(err, <-written); err == nil && !slices.Equal(sent.Sum(nil), received.Sum(nil)) {
		err = errCorrupt
	}
	return err
}

// carriesAll sends full-size pings and TCP, over IPv4 and IPv6.
func (m mesh) carriesAll(from, to shar.ID, size int64) {
	m.t.Helper()
	for address, headers := range map[netip.Addr]int{v4(to): 28, v6(to): 48} {
		m.reach(from, address, patience)
		m.sh(from, fmt.Sprintf("ping -c 2 -i 0.2 -w 10 -M do -s $(($(cat /sys/class/net/shar0/mtu) - %d)) %s", headers, address))
		m.must(m.transfer(from, to, address, size, patience))
	}
}

// cable joins two nodes by a veth pair of this name, with 192.0.2.ID at each end.
func (m mesh) cable(name string, a, b shar.ID) {
	m.t.Helper()
	holder := exec.Command("sleep", "60") // ip finds a namespace by a process in it
	m.must(m.Do(b, holder.Start))
	defer func() { _, _ = holder.Process.Signal(syscall.SIGKILL), holder.Wait() }()
	m.sh(a, fmt.Sprintf("ip link add %s type veth peer name %[1]s netns %d", name, holder.Process.Pid))
	for _, id := range []shar.ID{a, b} {
		m.sh(id, fmt.Sprintf("ip address add 192.0.2.%d/24 dev %s; ip link set %[2]s up", id, name))
	}
}

// keyFile writes a private file of passphrases or keys.
func keyFile(t *testing.T, path string, keys ...string) string {
	t.Helper()
	if path == "" {
		path = filepath.Join(t.TempDir(), "mesh.key")
	}
	testenv.Check(t, os.WriteFile(path, []byte(strings.Join(keys, "\n")+"\n"), 0o600))
	return path
}

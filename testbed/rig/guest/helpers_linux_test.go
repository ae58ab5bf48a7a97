package guest

import (
	"bytes"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

var (
	inRig = flag.Bool("in-rig", false, "this is the rig's guest, whose radios the tests may take")
	runs  = flag.Int("measure", 0, "how many times TestMeasure runs each protocol")
)

// patience is generous, because the guest's processor is emulated.
const patience = time.Minute

const theLine = "0-1 1-2 2-3"

// begin skips a test outside the rig, and a long one in the rig's short form.
func begin(t *testing.T, long bool, links string) {
	if !*inRig {
		t.Skip("it needs simulated radios: run 'go run ./testbed/rig'")
	}
	if long && testing.Short() {
		t.Skip("it is not part of the short form")
	}
	sh(t, 0, "links "+links)
}

func inNode(i int, script string) *exec.Cmd {
	return exec.Command("ip", "netns", "exec", fmt.Sprint("n", i), "sh", "-ec", script)
}

// sh runs a script in the namespace of radio i.
func sh(t *testing.T, i int, script string) string {
	t.Helper()
	out, err := inNode(i, script).CombinedOutput()
	if err != nil {
		t.Fatalf("n%d: %s: %v\n%s", i, script, err, out)
	}
	return string(out)
}

func host(i int) traffic.Host {
	return func(f func() error) error { return netns.Do(fmt.Sprint("/run/netns/n", i), f) }
}

// address is that of the daemon on radio i, whose ID is i+1.
func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 192, 0, byte(i + 1)}) }

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

// reach returns when node i first got an answer from an address.
func reach(t *testing.T, i int, to netip.Addr) time.Time {
	t.Helper()
	at, err := traffic.Reach(t.Context(), host(i), to, 100*time.Millisecond, patience)
	if err != nil || at.IsZero() {
		t.Fatalf("n%d got no answer from %v: %v", i, to, err)
	}
	return at
}

type daemon struct {
	control.Client
	cmd *exec.Cmd
	log bytes.Buffer
}

func stateDir(i int) string { return fmt.Sprint("/tmp/state", i) }
func socket(i int) string   { return fmt.Sprintf("/run/shard%d.sock", i) }

func runLine(i int, args string) string {
	return fmt.Sprintf("exec shard run --open --id %d --name n%[1]d --state-dir %s --socket %s %s", i+1, stateDir(i), socket(i), args)
}

// start launches a daemon, which runs until the test ends, and does not wait for it.
func start(t *testing.T, i int, args string) *daemon {
	d := &daemon{Client: control.Client{Socket: socket(i)}, cmd: inNode(i, runLine(i, args))}
	d.cmd.Stderr = &d.log
	testenv.Check(t, d.cmd.Start())
	t.Cleanup(func() {
		if _ = d.end(syscall.SIGTERM); t.Failed() {
			t.Logf("log of n%d:\n%s", i, &d.log)
		}
	})
	return d
}

func (d *daemon) end(signal os.Signal) error {
	_ = d.cmd.Process.Signal(signal) // It may have ended.
	return d.cmd.Wait()
}

func (d *daemon) ready(t *testing.T) *daemon {
	t.Helper()
	await(t, "the daemon answers", func() bool { _, err := d.Status(t.Context()); return err == nil })
	return d
}

// state is how a card stands, according to iw and the kernel.
func state(t *testing.T, i int) string {
	t.Helper()
	return strings.Join(strings.Fields(sh(t, i, "iw dev wlan0 info | grep -E 'type|ssid|channel'; cat /sys/class/net/wlan0/flags")), " ")
}

const (
	bare   = "type managed 0x1002"
	bareUp = "type managed 0x1003"
)

func wantState(t *testing.T, i int, want string) {
	t.Helper()
	if got := state(t, i); got != want {
		t.Errorf("n%d's card is %q, want %q", i, got, want)
	}
	wantLeftNothing(t, i)
}

func wantLeftNothing(t *testing.T, i int) {
	t.Helper()
	if left, _ := filepath.Glob(stateDir(i) + "/radio-*"); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
}

func wantText(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
}

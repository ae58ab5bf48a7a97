package lab_test

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func load(tb testing.TB, spec string) *topology.Graph {
	g, err := topology.Load(spec, 1)
	must(tb, err)
	return g
}

func exists(tb testing.TB, name string) bool {
	names, err := lab.List()
	must(tb, err)
	return slices.Contains(names, name)
}

// uniqueName keeps test runs on one machine out of each other's way.
func uniqueName(tb testing.TB) string {
	testenv.RequireRoot(tb)
	name := "test-" + strings.ToLower(rand.Text()[:8])
	tb.Cleanup(func() { _ = lab.Down(name) }) // most tests have removed it
	return name
}

var idle = lab.Options{NoDaemons: true, Binary: "unused"}

func TestDownEndsWhatRunsInItsLabAndNothingElse(t *testing.T) {
	t.Parallel()
	options := idle
	options.Name = uniqueName(t)
	labtest.Reserve(t, "line:2")
	doomed, err := lab.Up(t.Context(), load(t, "line:2"), options)
	must(t, err)
	other := labtest.Up(t, "line:2", idle)
	if _, err := lab.Up(t.Context(), load(t, "line:2"), options); err == nil || !exists(t, options.Name) {
		t.Fatalf("a second lab of the same name must be refused, and leave the first: %v", err)
	}
	sleeper := exec.Command("sleep", "60")
	must(t, doomed.Exec(1, sleeper))
	survivor := exec.Command("cat")
	input, err := survivor.StdinPipe()
	must(t, err)
	must(t, other.Exec(1, survivor))

	// As after a crash: only the namespaces are left to go by.
	must(t, os.Remove(filepath.Join(doomed.Dir(1), "..", "lab.json")))
	must(t, lab.Down(options.Name))
	if err := sleeper.Wait(); err == nil || exists(t, options.Name) {
		t.Errorf("the lab or its process outlived Down: %v", err)
	}
	must(t, input.Close())
	must(t, survivor.Wait())
	must(t, other.Cut(1, 2))
}

func TestAFailedUpLeavesNothing(t *testing.T) {
	t.Parallel()
	name := uniqueName(t)
	labtest.Reserve(t, "line:30")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	options := idle
	options.Name, options.Progress = name, func(string, int, int) { cancel() }
	if _, err := lab.Up(ctx, load(t, "line:30"), options); !errors.Is(err, context.Canceled) || exists(t, name) {
		t.Errorf("interrupted: %v", err)
	}
	options = lab.Options{Name: name, Binary: labtest.Binary(t), Args: []string{"--no-such-flag"}}
	if _, err := lab.Up(t.Context(), load(t, "line:2"), options); err == nil || !strings.Contains(err.Error(), "--no-such-flag") || exists(t, name) {
		t.Errorf("a daemon that refuses to start: %v", err)
	}
}

func TestNamesCannotLeaveTheLabDirectory(t *testing.T) {
	for _, name := range []string{"", "..", "a/../b", "a b", "-a", "A"} {
		if _, err := lab.Open(name); err == nil || !strings.Contains(err.Error(), "not a lab name") {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func docker(tb testing.TB, args ...string) string {
	tb.Helper()
	out, err := exec.Command("docker", args...).Output()
	must(tb, err)
	return strings.TrimSpace(string(out))
}

func requireDocker(tb testing.TB) {
	if exec.Command("docker", "info").Run() != nil {
		testenv.Unavailable(tb, "this test needs a running Docker engine")
	}
}

// TestCommands goes through a lab's life as a user does, with each driver and wiring.
func TestCommands(t *testing.T) {
	for _, c := range [][]string{{lab.Namespaces}, {lab.Docker}, {lab.Namespaces, "--radio"}, {lab.Docker, "--radio"}} {
		driver, radio := c[0], len(c) > 1
		t.Run(strings.Join(c, ""), func(t *testing.T) {
			t.Parallel()
			name := uniqueName(t)
			label := "label=shar.lab=" + name
			if driver == lab.Docker {
				requireDocker(t)
			}
			run := func(want string, args ...string) {
				t.Helper()
				ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
				defer cancel()
				out, err := exec.CommandContext(ctx, labtest.Binary(t), append([]string{"lab", "--name", name}, args...)...).CombinedOutput()
				if err != nil || !strings.Contains(string(out), want) {
					t.Fatalf("lab %v: %v, want %q in:\n%s", args, err, want, out)
				}
			}
			labtest.Reserve(t, "ring:4")
			run("The lab is up", append([]string{"up", "ring:4", "--driver"}, c...)...)
			run(`"id": 3`, "exec", "n3", "shard", "status", "--json")
			if driver == lab.Docker {
				got := docker(t, "inspect", "--format", "{{.HostConfig.Privileged}} {{.HostConfig.NetworkMode}}", "shard-"+name+".1")
				if got != "false none" {
					t.Errorf("privilege and network: %s", got)
				}
			}
			run("12 of 12 pairs", "check")
			if radio {
				run("", "stall", "2", "100ms")
				run(`"control_airtime": 0.`, "air", "--window", "1m", "--json")
			}
			run("", "cut", "1", "2")
			run("12 of 12 pairs", "check", "--ipv4")
			run("", "kill", "4")
			run("2 of 2 pairs", "check") // node 1 is alone
			run("", "heal", "1", "2")
			run("", "start", "4")
			run("12 of 12 pairs", "check")
			run("", "down")
			if exists(t, name) || driver == lab.Docker && docker(t, "ps", "-aqf", label)+docker(t, "images", "-aqf", label) != "" {
				t.Error("down left something behind")
			}
		})
	}
}

func TestAContainerCanBeAGateway(t *testing.T) {
	t.Parallel()
	requireDocker(t)
	labtest.RequireProgram(t, "ping")
	labtest.Reserve(t, "line:2")
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	// The uplink's far end has no route to the mesh, so an answer shows the NAT too.
	script := `lab() { "$0" lab --name "$NAME" "$@"; }
		lab up line:2 --driver docker --node '1=--gateway up0' --node 2=--use-gateway
		lab exec 1 unshare --mount sh -ec 'mkdir -p /run/netns; mount -t tmpfs none /run/netns; ip netns add out
			ip link add up0 up type veth peer name out0 netns out
			ip -n out address add 192.0.2.1/24 dev out0; ip -n out link set out0 up
			ip address add 192.0.2.2/24 dev up0; ip route add default via 192.0.2.1
			for try in $(seq 60); do "$0" lab --name "$NAME" exec 2 ping -c 1 -W 1 192.0.2.1 && exit; sleep 0.2; done
			exit 1' "$0"`
	cmd := exec.CommandContext(ctx, "sh", "-ec", script, labtest.Binary(t))
	cmd.Env = append(os.Environ(), "NAME="+uniqueName(t))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
}

func TestComposeReadsTheExport(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "docker-compose")
	var file strings.Builder
	must(t, lab.WriteCompose(&file, load(t, "line:3"), lab.Options{
		Fanout: 4, Args: []string{"--mesh", "$UNSET"}, NodeArgs: map[shar.ID][]string{2: {"--advertise=192.168.7.0/24"}},
	}))
	compose := exec.Command("docker-compose", "--project-name", "test", "--file", "-", "config")
	compose.Stdin = strings.NewReader(file.String())
	out, err := compose.CombinedOutput()
	must(t, err)
	// A link is named by its two nodes and by its own entry.
	for text, want := range map[string]int{
		"NET_ADMIN": 3, "$UNSET": 3, "internal: true": 2, "enable_ipv6: false": 2, "link2-3:": 3, "198.18.0.8/29": 1,
		"igmp_max_memberships": 3, "ip_forward": 1,
	} {
		if got := strings.Count(string(out), text); got < want {
			t.Errorf("%q appears %d times, want %d, in:\n%s", text, got, want, out)
		}
	}
}

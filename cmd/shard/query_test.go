package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

const hostileName = "a\x1b[2J\u009b\u202e\n\tb"

type fakeDaemon struct{ probes atomic.Int32 }

func (*fakeDaemon) Status(context.Context) (control.Status, error) {
	return control.Status{ID: 2, Name: hostileName, HID: shar.HID{2, 16}, IPv6: netip.MustParseAddr("fd00::2")}, nil
}

func (*fakeDaemon) Neighbors(context.Context) ([]control.Neighbor, error) {
	path := control.Path{Interface: "wlan0", Address: netip.MustParseAddrPort("[fe80::1]:5348"), InUse: true, LossIn: 0.25, SignalDBm: -60}
	return []control.Neighbor{
		{ID: 16, Name: hostileName, State: control.StateUp, Cost: 10, Paths: []control.Path{path}},
		{ID: 9, State: control.StateRefused, Reason: "its mesh is " + hostileName},
	}, nil
}

func (*fakeDaemon) Routes(context.Context) ([]control.Route, error) {
	return []control.Route{
		{Cluster: 16, Subcluster: 2, Representative: 2},
		{Level: 1, Cluster: 256, Subcluster: 32, Representative: 7, NextHop: 16, Cost: 30},
		{Level: 1, Subcluster: 32, Representative: 7, NextHop: 16, Cost: 20, Hops: 2, Path: []shar.ID{16, 7}},
	}, nil
}

func (*fakeDaemon) Clusters(context.Context) ([]control.Cluster, error) {
	return []control.Cluster{{Head: 16, Primary: true, Subclusters: []shar.ID{2, 16}}}, nil
}

func (*fakeDaemon) Locate(_ context.Context, node string) (control.Location, error) {
	if node != "7" {
		return control.Location{}, errors.New("no such node: " + hostileName)
	}
	return control.Location{ID: 7, Name: hostileName, HID: shar.HID{7, 32}}, nil
}

// Ping loses the second probe to node 7, and every probe to node 8.
func (d *fakeDaemon) Ping(_ context.Context, node string) (control.Echo, error) {
	if node == "?" {
		return control.Echo{}, errors.New("not a node")
	}
	if n := d.probes.Add(1); node == "7" && n != 2 {
		return control.Echo{ID: 7, Reached: true, RTTMs: float64(n), Hops: 2}, nil
	}
	return control.Echo{Reason: "timed out"}, nil
}

func (*fakeDaemon) Trace(_ context.Context, node string, report func(control.Hop) error) error {
	last := control.Hop{Hop: 2}
	if node == "7" {
		last = control.Hop{Hop: 2, ID: 7, RTTMs: 2, Reached: true}
	}
	return errors.Join(report(control.Hop{Hop: 1, ID: 16, Name: hostileName}), report(last))
}

func startFakeDaemon(t *testing.T) {
	t.Helper()
	dir, err := os.MkdirTemp("", "shard") // t.TempDir can be too long for a socket.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	t.Setenv("SHARD_SOCKET", filepath.Join(dir, "s"))
	server, err := control.Listen(filepath.Join(dir, "s"))
	if err != nil {
		t.Fatal(err)
	}
	go server.Serve(t.Context(), new(fakeDaemon))
}

func TestQueries(t *testing.T) {
	for _, c := range []struct {
		line string
		code int
		want string // with white space squeezed
	}{
		{"status", 0, "HID 2/16 (rank 0) IPv4 - IPv6 fd00::2"},
		{"status --json", 0, `"hid": [ 2, 16 ], "ipv4": "", "ipv6": "fd00::2"`},
		{"status --json", 0, `"drops": {} }, "warnings": []`},
		{"status --socket /nonexistent/s", 1, "no daemon is running at /nonexistent/s: start one"},
		{"neighbors", 0, "up 10 wlan0* [fe80::1]:5348 25% 0% - -60dBm -"},
		{"neighbors", 0, `9 is refused: its mesh is a\x1b[2J`},
		{"neighbors --json", 0, `"paths": []`},
		{"neighbors --netjson", 0, `"links": [ { "source": "2", "target": "16", "cost": 10 } ]`},
		{"neighbors --json --netjson", 2, "see 'shard neighbors --help'"},
		{"routes", 0, "1 top 32 7 16 " + printable(hostileName) + " 20 2 16 7"},
		{"routes --clusters", 0, "0 16 yes 2 16"},
		{"routes --netjson", 0, `"routes": [ { "destination": "32@1", "next": "16", "device": "wlan0", "cost": 20 } ]`},
		{"locate 7", 0, "is at 7/32"},
		{"locate 8", 1, "no such node"},
		{"locate", 2, "needs one node"},
		{"ping 7 -c 3 -i 0.001", 0, "3 sent, 2 received, 33% lost, rtt min/avg/max 1.00/2.00/3.00 ms"},
		{"ping 7 -c 2 -i 1ms --json", 0, `"sent": 2, "received": 1`},
		{"ping 8 -c 1", 1, "no reply from 8: seq=1 timed out"},
		{"ping ? -c 1", 2, "not a node"},
		{"ping 7 -W 0", 2, "a time above zero"},
		{"ping 7 --socket /nonexistent/s", 2, "no daemon"},
		{"trace 7", 0, "2 7 2.00 ms"},
		{"trace 8", 1, "2 * shard: 8 was not reached"},
		{"trace 7 --json", 0, `"node": "7", "reached": true`},
		{"version --json", 0, `"version": "`},
		{"--version", 0, "shard v"},
		{"run wlan0", 2, `"wlan0" belongs to no flag, and run takes only flags`},
		{"run --use-gateway alice", 2, "write --use-gateway=alice"},
		{"run --channel six", 2, `--channel cannot be "six": use a whole number`},
		{"run --open=yes", 2, "use true or false"},
		{"run --check --open --accept-peers --socket /" + strings.Repeat("s", 200), 2, "choose another with --socket"},
		{"doctor --metrics :9348", 2, "unknown flag: --metrics"},
		{"doctor --check", 2, "unknown flag: --check"},
		{"lab cut 1", 2, "NODE is missing: write 'shard lab cut NODE NODE'"},
		{"lab up -- --open", 2, "TOPOLOGY is missing"},
		{"lab exec 1", 2, "COMMAND is missing"},
		{"lab exec 1 --name x true", 2, "put the lab's flags before the node"},
		{"lab export line:2 -- --mesh x", 0, "--mesh"},
		{"sim a b", 2, `"b" is one argument too many`},
		{"sim", 2, "there is no topology"},
		{"statsu", 2, "Did you mean this? status"},
	} {
		t.Run(c.line, func(t *testing.T) {
			startFakeDaemon(t)
			var stdout, stderr strings.Builder
			code := execute(t.Context(), strings.Fields(c.line), &stdout, &stderr)
			all := stdout.String() + stderr.String()
			if code != c.code || !strings.Contains(strings.Join(strings.Fields(all), " "), c.want) {
				t.Errorf("exit %d, want %d and %q in:\n%s", code, c.code, c.want, all)
			}
			if strings.ContainsAny(all, "\x1b\u009b\u202e\t") {
				t.Errorf("a control character reached the terminal: %q", all)
			}
			if strings.Count(stderr.String(), "\n") > 1 {
				t.Errorf("the error is not one line: %q", stderr.String())
			}
		})
	}
}

func TestEscapedJSONKeepsItsMeaning(t *testing.T) {
	want := hostileName + "\U000e0001é"
	var out strings.Builder
	var got string
	if err := errors.Join(printJSON(&out, want), json.Unmarshal([]byte(out.String()), &got)); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAFailedSimulationLeavesNoPicture(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mesh.svg")
	var out strings.Builder
	code := execute(t.Context(), []string{"sim", "nosuch:1", "--svg", path}, &out, &out)
	if _, err := os.Stat(path); code != exitFailure || err == nil {
		t.Errorf("exit %d, %v: %s", code, err, &out)
	}
}

func TestKeygenPrintsAUsableKey(t *testing.T) {
	var out strings.Builder
	execute(t.Context(), []string{"keygen"}, &out, &out)
	if _, err := identity.ParseKey(out.String(), "mesh"); err != nil || !strings.HasPrefix(out.String(), "sharkey1-") {
		t.Errorf("keygen printed %q: %v", out.String(), err)
	}
}

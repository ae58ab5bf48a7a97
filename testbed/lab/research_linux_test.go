package lab_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
)

// shell runs a script in dir, where "lab" is "shard lab" on the named lab.
func shell(t *testing.T, dir, name, script string, env ...string) (string, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-ec", `lab() { shard lab --name `+name+` "$@"; }; `+script)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = append(append(os.Environ(), pathWithShard(t)), env...)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func pathWithShard(t *testing.T) string {
	return "PATH=" + filepath.Dir(labtest.Binary(t)) + ":" + os.Getenv("PATH")
}

func TestNodesHaveTheirNamesAndFlags(t *testing.T) {
	t.Parallel()
	name, dir := uniqueName(t), t.TempDir()
	labtest.RequireProgram(t, "ping")
	labtest.Reserve(t, "line:3")
	run := func(want, script string) {
		t.Helper()
		if out, err := shell(t, dir, name, script); err != nil || !strings.Contains(out, want) {
			t.Fatalf("%s: %v, want %q in:\n%s", script, err, want, out)
		}
	}
	answers := func(script string) {
		t.Helper()
		labtest.Await(t, script, func() bool { _, err := shell(t, dir, name, script); return err == nil })
	}
	run("does not have", `! lab up line:2 --node '3=--mtu 1280'`)
	run("The lab is up", `printf 'roof,hall\nhall,Old Mill\n' >mesh.csv; lab up mesh.csv --node 'Old Mill=--gateway up0' --node roof=--use-gateway`)
	answers(`lab exec roof ping -c 1 -w 2 old-mill.shar`)
	run("", `lab exec old-mill sh -ec 'ip link add up0 type veth peer name up1; ip link set up1 up; ip link set up0 up
		ip addr add 192.0.2.1/24 dev up0; ip route add default via 192.0.2.2'`)
	answers(`lab exec roof shard gateways | grep "$(lab list | awk '/Old Mill/ {print $1}')"`)
	run("", "lab down")

	run("The lab is up", `shard ca init
		for n in 1 2; do shard ca show --state-dir $n >$n.pub; shard ca sign $n.pub --id $n --name host$n >$n.cert; done
		lab up line:2 --node '1=--state-dir 1 --cert 1.cert' --node '2=--state-dir 2 --cert 2.cert' -- --ca shar-ca/ca.pub`)
	run(`"authority"`, `cd /; lab kill 2; lab start 2; lab exec 2 shard status --json`)
	answers(`lab exec 1 ping -c 1 -w 2 host2.shar`)
}

// The scripts are run as meshnet-lab runs them, on namespaces that a lab made.
func TestTheScriptsForMeshnetLab(t *testing.T) {
	t.Parallel()
	labtest.RequireProgram(t, "ping")
	l, top := labtest.Up(t, "line:2", idle), filepath.Join(t.TempDir(), "run")
	in := func(id shar.ID, script string) (string, error) {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir, cmd.Env = "../meshnet-lab", append(os.Environ(), pathWithShard(t), "SHAR_MESHNET_DIR="+top)
		var out []byte
		err := l.Do(id, func() (err error) { out, err = cmd.CombinedOutput(); return err })
		return string(out), err
	}
	run := func(id shar.ID, script string) {
		t.Helper()
		if out, err := in(id, script); err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
	}
	for id, node := range map[shar.ID]string{1: "0", 2: "000a"} {
		run(id, "ip link set radio0 down; ip link set radio0 name uplink; sh -s local "+node+" <shar_start.sh")
	}
	labtest.Await(t, "a ping to the address of tun0", func() bool {
		address, _ := in(2, "ip -o -6 addr show dev tun0 scope global | awk '{print $4}' | cut -d/ -f1 | grep -m1 ^fd")
		_, err := in(1, "ping -c 1 -w 2 -I tun0 "+address)
		return err == nil
	})
	gone := func(id shar.ID) {
		labtest.Await(t, "the device is gone", func() bool { _, err := in(id, "ip link show tun0"); return err != nil })
	}
	run(1, "sh -s local 0 <shar_stop.sh")
	gone(1)
	run(2, "ip link show tun0; sh shar_stop.sh; test ! -e "+top)
	gone(2)
}

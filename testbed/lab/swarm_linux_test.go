package lab_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/labtest"
)

var largeSwarm = flag.String("swarm", "", "run TestALargeSwarm on this `topology`, such as grid:20x15")

// swarmUser types commands on the manager of three private engines. Host 2 is named
// with --engine, and host 3 is reached in the default way, by a stand-in for ssh.
type swarmUser struct {
	*labtest.Swarm
	t         *testing.T
	name, dir string
}

func newSwarmUser(t *testing.T) swarmUser {
	u := swarmUser{Swarm: labtest.NewSwarm(t, 3), t: t, dir: t.TempDir()}
	u.name = uniqueName(t)
	u.setSSH(`case "$*" in *198.18.0.3*) exec docker --host ` + u.Engine(3) + ` system dial-stdio;; esac`)
	t.Cleanup(func() { _, _ = u.try("lab down") }) // from the manager, and with the stand-in
	return u
}

func (u swarmUser) setSSH(script string) {
	must(u.t, os.WriteFile(filepath.Join(u.dir, "ssh"), []byte("#!/bin/sh\n"+script+"\necho no route to host >&2; exit 255\n"), 0o700))
}

func (u swarmUser) try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-ec", `PATH=$PWD:$PATH; lab() { shard lab --name `+u.name+` "$@"; }; `+script)
	cmd.Dir, cmd.WaitDelay = u.dir, time.Second
	cmd.Env = append(os.Environ(), pathWithShard(u.t), "DOCKER_HOST="+u.Engine(1), "ENGINE2="+u.Engine(2))
	var out []byte
	err := u.Network.Do(1, func() (err error) { out, err = cmd.CombinedOutput(); return err })
	return string(out), err
}

func (u swarmUser) run(want, script string) string {
	u.t.Helper()
	began := time.Now()
	out, err := u.try(script)
	if u.t.Logf("%.1f s: %s", time.Since(began).Seconds(), script); err != nil || !strings.Contains(out, want) {
		u.t.Fatalf("%v, want %q in:\n%s", err, want, out)
	}
	return out
}

func (u swarmUser) await(want, script string) {
	u.t.Helper()
	labtest.Await(u.t, script+" says "+want, func() bool { out, _ := u.try(script); return strings.Contains(out, want) })
}

func (u swarmUser) checkNothingIsLeft(engines int) {
	u.t.Helper()
	left := u.Docker(u.t, 1, "service", "ls", "-q") + u.Docker(u.t, 1, "secret", "ls", "-q")
	for n := 1; n <= engines; n++ {
		left += u.Docker(u.t, n, "ps", "-aq") + u.Docker(u.t, n, "images", "-aq") + u.Docker(u.t, n, "volume", "ls", "-q")
	}
	if left != "" || exists(u.t, u.name) {
		u.t.Errorf("down left %q", left)
	}
}

func TestALabOnASwarm(t *testing.T) {
	if testing.Short() {
		t.Skip("the engines take long to start, and shard runs in them unchanged")
	}
	t.Parallel()
	labtest.RequireProgram(t, "ping")
	labtest.RequireProgram(t, "curl")
	u := newSwarmUser(t)
	u.run("name the host's engine with --engine", "! lab up line:3 --driver swarm")
	u.run("needs a medium", "! lab up line:3 --driver swarm --radio")
	// A line, of which each host gets two nodes. Of two short cuts that lose all, one
	// at least crosses hosts, so a path of 5 hops shows that the loss crosses too.
	u.run("of 7 links cross", `printf 'from,to,loss\n1,2\n2,3\n3,4\n4,5\n5,mill\nmill,1,1\nmill,2,1\n' >mesh.csv
		lab up mesh.csv --driver swarm --engine "$ENGINE2" --port 24000`)
	u.run("30 of 30 pairs", "lab check")
	u.run(" 1 received", "lab exec 1 ping -c 1 -w 20 -s 3000 mill.shar")
	u.run("in\n7", `echo in | lab exec 4 sh -c 'cat; exit 7' || echo $?`)
	u.run("hops=5", "lab exec 1 shard ping -c 1 mill")

	var far []string // the nodes of host 2, which are neighbours
	for line := range strings.Lines(u.run("host2", "lab list")) {
		if strings.Contains(line, "host2") {
			far = append(far, strings.Fields(line)[0])
		}
	}
	u.run("", "lab kill "+far[0]+"; lab cut "+far[0]+" "+far[1])
	u.run("not running", "! lab kill "+far[0])
	u.run(`"state":"cut"`, `shard lab map --name `+u.name+` --listen 127.0.0.1:8348 & trap "kill $!" EXIT
		curl -sS --noproxy '*' --retry 20 --retry-connrefused --retry-delay 1 http://127.0.0.1:8348/api/mesh`)

	// Swarm restarts a task, and its nodes, cuts and logs are as they were.
	u.Docker(t, 2, "kill", u.Docker(t, 2, "ps", "-q"))
	u.await("2\n", fmt.Sprintf("lab log %s | grep -c -w started", far[1]))
	u.run("5 of 6 running", "lab check")
	u.run("", fmt.Sprintf("lab start %s; ! lab exec %[1]s shard ping -c 1 %s", far[0], far[1]))
	u.run("30 of 30 pairs", "lab heal "+far[0]+" "+far[1]+"; lab check")

	must(t, u.Network.Cut(1, 3))
	must(t, u.Network.Cut(2, 3))
	if out := u.run("4 of 6 running", "lab check"); !strings.Contains(out, "host3") {
		t.Errorf("the lost host is not named in:\n%s", out)
	}
	u.setSSH("")
	u.run(`"host3" (198.18.0.3) was not cleared`, "! lab down")
	u.checkNothingIsLeft(2)
}

func TestALargeSwarm(t *testing.T) {
	if *largeSwarm == "" {
		t.Skip("this is a measurement: ask for it with -swarm TOPOLOGY")
	}
	u := newSwarmUser(t)
	t.Log(u.run("The lab is up", "lab up "+*largeSwarm+` --driver swarm --engine "$ENGINE2"`))
	t.Log(u.run("500 of 500 pairs", "lab check --pairs 500 --timeout 4m"))
	u.run("", "lab down")
	u.checkNothingIsLeft(3)
}

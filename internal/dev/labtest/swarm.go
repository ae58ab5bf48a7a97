package labtest

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/lab"
)

// Swarm is a swarm of private Docker engines, each in namespaces of its own. The
// machine's own engine has no part in it. Engine 1 is the manager.
type Swarm struct {
	// Network holds the engines: node N is the host "hostN", at 198.18.0.N.
	Network *lab.Lab
	dir     string
}

// engineScript keeps all that an engine stores in a tmpfs, which ends with it.
const engineScript = `
mount --make-rshared /
mount -t tmpfs tmpfs /run
[ ! -d /etc/docker ] || mount -t tmpfs tmpfs /etc/docker
hostname "host$1"
ip address add "198.18.0.$1/24" dev radio0
dockerd --host "$2" --data-root /run/docker-data --cgroup-parent "$3" --exec-opt native.cgroupdriver=cgroupfs \
	--bridge none --iptables=false --ip-forward=false --ip-masq=false &
wait`

// NewSwarm starts the engines, and removes all trace of them when the test ends.
func NewSwarm(tb testing.TB, engines int) *Swarm {
	tb.Helper()
	testenv.RequireRoot(tb)
	for _, program := range []string{"dockerd", "docker", "unshare", "ip"} {
		RequireProgram(tb, program)
	}
	dir, err := os.MkdirTemp("", "shar-swarm-") // a test's own is too long for a socket
	testenv.Check(tb, err)
	cgroup := "/" + filepath.Base(dir)
	tb.Cleanup(func() {
		Await(tb, "the engines' control groups are gone", func() bool { return removeCgroups(cgroup) })
		testenv.Check(tb, os.RemoveAll(dir))
	})
	// All tasks together would otherwise get the processor time of one process.
	for _, weight := range [][3]string{{"/sys/fs/cgroup/cpu", "cpu.shares", "32768"}, {"/sys/fs/cgroup", "cpu.weight", "3200"}} {
		if _, err := os.Stat(weight[0] + "/cgroup.procs"); err == nil && os.Mkdir(weight[0]+cgroup, 0o755) == nil {
			_ = os.WriteFile(filepath.Join(weight[0], cgroup, weight[1]), []byte(weight[2]), 0o600) // they only run slower without
		}
	}
	// Its Down ends all that runs in its namespaces, and so each engine's first process.
	s := &Swarm{Up(tb, fmt.Sprint("clique:", engines), lab.Options{NoDaemons: true}), dir}
	for n := 1; n <= engines; n++ {
		log, err := os.Create(filepath.Join(dir, fmt.Sprint(n, ".log")))
		testenv.Check(tb, err)
		cmd := exec.Command("unshare", "--mount", "--propagation", "private", "--uts", "--ipc", "--pid", "--fork", "--mount-proc", "--kill-child",
			"sh", "-ec", engineScript, "engine", fmt.Sprint(n), s.Engine(n), fmt.Sprint(cgroup, "/", n))
		cmd.Stdout, cmd.Stderr = log, log
		testenv.Check(tb, s.Network.Do(shar.ID(n), cmd.Start))
		go func() { _ = cmd.Wait(); _ = log.Close() }()
		tb.Cleanup(func() {
			if text, _ := os.ReadFile(log.Name()); tb.Failed() {
				tb.Logf("engine %d:\n%s", n, text[max(len(text)-2000, 0):])
			}
		})
	}
	var token string
	for n := 1; n <= engines; n++ {
		Await(tb, "an engine answers", func() bool { return exec.Command("docker", "--host", s.Engine(n), "version").Run() == nil })
		if address := fmt.Sprint("198.18.0.", n); n == 1 {
			s.Docker(tb, n, "swarm", "init", "--advertise-addr", address)
			token = s.Docker(tb, n, "swarm", "join-token", "--quiet", "worker")
		} else {
			s.Docker(tb, n, "swarm", "join", "--advertise-addr", address, "--token", token, "198.18.0.1")
		}
	}
	Await(tb, "all engines are ready", func() bool {
		return strings.Count(s.Docker(tb, 1, "node", "ls", "--format", "{{.Status}}"), "Ready") == engines
	})
	return s
}

// Engine returns an engine's address, as DOCKER_HOST takes it.
func (s *Swarm) Engine(n int) string { return fmt.Sprintf("unix://%s/%d.sock", s.dir, n) }

// Docker runs the docker program on an engine, and returns what it prints.
func (s *Swarm) Docker(tb testing.TB, n int, args ...string) string {
	tb.Helper()
	out, err := exec.Command("docker", append([]string{"--host", s.Engine(n)}, args...)...).CombinedOutput()
	if err != nil {
		tb.Fatalf("docker %v on engine %d: %v\n%s", args, n, err, out)
	}
	return strings.TrimSpace(string(out))
}

// removeCgroups removes a group from each hierarchy, and reports whether none is left.
func removeCgroups(group string) bool {
	tops, _ := filepath.Glob("/sys/fs/cgroup/*" + group) // the pattern is valid
	var dirs []string
	for _, top := range append(tops, "/sys/fs/cgroup"+group) {
		_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				dirs = append(dirs, path)
			}
			return nil
		})
	}
	for _, dir := range slices.Backward(dirs) {
		_ = os.Remove(dir) // the next look finds what is still busy
	}
	return len(dirs) == 0
}

package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/medium"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	sampledPairs  = 40
	probeInterval = 100 * time.Millisecond
	// patience is how long any daemon gets to converge, or to repair.
	patience = 3 * time.Minute
)

// mesh is a lab with one daemon on every node.
type mesh struct {
	*lab.Lab
	daemon  daemon
	address map[shar.ID]netip.Addr
	// startTime runs from the first launch until all sampled pairs answered.
	startTime time.Duration

	pids sync.Map // of peer daemons, by node
	// fail ends the wait for convergence when a peer daemon exits.
	fail context.CancelCauseFunc
}

// checkLab finds out at once whether this machine and user can build labs.
func checkLab(ctx context.Context) error {
	l, err := lab.Up(ctx, line(2), lab.Options{NoDaemons: true})
	if err != nil {
		return err
	}
	return l.Down()
}

// withMesh runs use on a converged mesh, and then removes it.
func (r *run) withMesh(ctx context.Context, d daemon, spec string, use func(*mesh) error) error {
	m, err := r.newMesh(ctx, d, spec)
	if err != nil {
		return err
	}
	return errors.Join(use(m), m.checkAlive(), m.Down())
}

func (r *run) newMesh(ctx context.Context, d daemon, spec string) (*mesh, error) {
	g, err := topology.Load(spec, 0)
	if err != nil {
		return nil, err
	}
	var o lab.Options
	if r.Radio {
		o.Radio, o.RateMbps = true, r.RateMbps
	}
	return r.buildMesh(ctx, d, g, o)
}

func (r *run) buildMesh(ctx context.Context, d daemon, g *topology.Graph, o lab.Options) (*mesh, error) {
	o.Binary, o.NoDaemons = r.daemons[0].path, true
	l, err := lab.Up(ctx, g, o)
	if err != nil {
		return nil, err
	}
	m := &mesh{Lab: l, daemon: d, address: map[shar.ID]netip.Addr{}}
	ctx, m.fail = context.WithCancelCause(ctx)
	defer m.fail(nil)
	if err := m.converge(ctx, medium.Config{Graph: l.Graph(), Radio: o.Radio, Mbps: o.RateMbps}.PingGap()); err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return nil, errors.Join(err, l.Down())
	}
	return m, nil
}

// converge leaves a gap between the pings of all pairs together.
func (m *mesh) converge(ctx context.Context, gap time.Duration) (err error) {
	nodes := m.Graph().Nodes
	for _, n := range nodes {
		if m.address[n.ID], err = m.daemon.setUp(ctx, m, n.ID); err != nil {
			return err
		}
	}
	start := time.Now()
	var launches errgroup.Group
	for _, n := range nodes {
		launches.Go(func() error { return m.daemon.start(ctx, m, n.ID) })
	}
	if err := launches.Wait(); err != nil {
		return err
	}
	probes, ctx := errgroup.WithContext(ctx)
	pairs := samplePairs(nodes)
	for n, p := range pairs {
		probes.Go(func() error {
			if err := traffic.Sleep(ctx, time.Duration(n)*gap); err != nil {
				return err
			}
			return m.reach(ctx, p[0], p[1], max(probeInterval, time.Duration(len(pairs))*gap))
		})
	}
	err = probes.Wait()
	m.startTime = time.Since(start)
	return err
}

func (m *mesh) reach(ctx context.Context, from, to shar.ID, interval time.Duration) error {
	answered, err := traffic.Reach(ctx, m.host(from), m.address[to], interval, patience)
	if err == nil && answered.IsZero() {
		return fmt.Errorf("node %d did not reach node %d within %s", from, to, patience)
	}
	return err
}

// samplePairs gives every daemon the same pairs. The first joins the first node
// to the last, which is as far apart as a grid or a line has.
func samplePairs(nodes []topology.Node) [][2]shar.ID {
	rng := rand.New(rand.NewPCG(1, 1))
	pairs := [][2]shar.ID{{nodes[0].ID, nodes[len(nodes)-1].ID}}
	for len(pairs) < min(sampledPairs, len(nodes)) {
		if a, b := nodes[rng.IntN(len(nodes))].ID, nodes[rng.IntN(len(nodes))].ID; a != b {
			pairs = append(pairs, [2]shar.ID{a, b})
		}
	}
	return pairs
}

func (m *mesh) host(id shar.ID) traffic.Host {
	return func(f func() error) error { return m.Do(id, f) }
}

// spawn starts a peer daemon. With ownRun, the node's directory stands in for
// /var/run, where some insist on keeping a socket.
func (m *mesh) spawn(id shar.ID, ownRun bool, args ...string) error {
	log, err := os.Create(filepath.Join(m.Dir(id), "peer.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(m.daemon.path, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	err = m.Do(id, func() error {
		if ownRun {
			if err := netns.Overlay(m.Dir(id), "/var/run"); err != nil {
				return err
			}
		}
		return cmd.Start()
	})
	if err != nil {
		return err
	}
	m.pids.Store(id, cmd.Process.Pid)
	go func() {
		_ = cmd.Wait() // any exit is a failure
		m.pids.Delete(id)
		data, _ := os.ReadFile(log.Name())
		text := strings.TrimSpace(string(data))
		m.fail(fmt.Errorf("%s stopped on node %d: %s", m.daemon.name, id, text[strings.LastIndexByte(text, '\n')+1:]))
	}()
	return nil
}

// pid is 0 for a daemon that has stopped.
func (m *mesh) pid(id shar.ID) int {
	if pid, ok := m.pids.Load(id); ok {
		return pid.(int)
	}
	return m.PID(id)
}

// checkAlive keeps a dead daemon from passing for a quiet one.
func (m *mesh) checkAlive() error {
	for _, n := range m.Graph().Nodes {
		if m.pid(n.ID) == 0 {
			return fmt.Errorf("%s stopped on node %d", m.daemon.name, n.ID)
		}
	}
	return nil
}

// memory returns each daemon's RssAnon in MiB.
func (m *mesh) memory() ([]float64, error) {
	var sizes []float64
	for _, n := range m.Graph().Nodes {
		bytes, err := proc.PrivateMemory(m.pid(n.ID))
		if err != nil {
			return nil, err
		}
		sizes = append(sizes, float64(bytes)/(1<<20))
	}
	return sizes, nil
}

// linksClosed adds up SHAR's counters, in which both ends count a link.
func (m *mesh) linksClosed(ctx context.Context) (float64, error) {
	total := 0.0
	for _, n := range m.Graph().Nodes {
		status, err := control.Client{Socket: m.Socket(n.ID)}.Status(ctx)
		if err != nil {
			return 0, err
		}
		total += float64(status.Counters.LinksClosed)
	}
	return total, nil
}

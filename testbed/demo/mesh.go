package demo

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

// mesh is a userspace daemon for each node of a graph, and a cable for each link.
type mesh struct {
	dir     string
	started time.Time
	cables  map[[2]shar.ID]*cable // by its nodes, the lower ID first
	stop    context.CancelFunc
	running sync.WaitGroup
}

func startMesh(ctx context.Context, binary string, g *topology.Graph) (m *mesh, err error) {
	if binary == "" {
		if binary, err = os.Executable(); err != nil {
			return nil, err
		}
	}
	m = &mesh{cables: map[[2]shar.ID]*cable{}, started: time.Now()}
	if m.dir, err = os.MkdirTemp("", "shar-demo-"); err != nil {
		return nil, fmt.Errorf("%w: set TMPDIR to a directory that you can write in", err)
	}
	ctx, m.stop = context.WithCancel(ctx)
	if err := m.start(ctx, binary, g); err != nil {
		m.close()
		return nil, err
	}
	return m, nil
}

func (m *mesh) start(ctx context.Context, binary string, g *topology.Graph) error {
	peers := make([][]string, len(g.Nodes))
	for _, l := range g.Links {
		c, err := newCable()
		if err != nil {
			return err
		}
		m.cables[ends(g.Nodes[l.A].ID, g.Nodes[l.B].ID)] = c
		peers[l.A] = append(peers[l.A], "--peer", c.ends[0].LocalAddr().String())
		peers[l.B] = append(peers[l.B], "--peer", c.ends[1].LocalAddr().String())
	}
	// A key keeps the host's other users out, and lets two demos run side by side.
	key, ports := identity.GenerateKey(), make([]uint16, len(g.Nodes))
	for i, n := range g.Nodes {
		var err error
		// Another program may take a free port before the daemon does.
		for range 3 {
			if ports[i], err = m.startDaemon(ctx, binary, key, n.ID, peers[i]); err == nil {
				break
			}
		}
		if err != nil {
			return err
		}
	}
	for _, l := range g.Links {
		c := m.cables[ends(g.Nodes[l.A].ID, g.Nodes[l.B].ID)]
		m.running.Go(func() { c.carry(0, ports[l.B]) })
		m.running.Go(func() { c.carry(1, ports[l.A]) })
	}
	return nil
}

// startDaemon returns the daemon's UDP port, once it answers.
func (m *mesh) startDaemon(ctx context.Context, binary, key string, id shar.ID, peers []string) (uint16, error) {
	free, err := net.ListenUDP("udp", nil)
	if err != nil {
		return 0, err
	}
	port := free.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	free.Close()
	cmd := exec.CommandContext(ctx, binary, append([]string{
		"run", "--userspace", "--id", id.String(), "--name", fmt.Sprint("n", id), "--fanout", fmt.Sprint(fanout), "--port", fmt.Sprint(port),
		"--state-dir", filepath.Join(m.dir, id.String()), "--socket", m.client(id).Socket, "--log-level", "error",
	}, peers...)...)
	var log strings.Builder
	cmd.Env, cmd.Stderr, cmd.SysProcAttr = []string{"SHARD_KEY=" + key}, &log, proc.EndWithParent()
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 3*time.Second
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error, 1)
	m.running.Go(func() { ended <- cmd.Wait() })
	for {
		if _, err := m.client(id).Status(ctx); err == nil {
			return port, nil
		}
		select {
		case err := <-ended:
			return 0, fmt.Errorf("daemon %d did not start (%w): %s", id, err, &log)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (m *mesh) close() error {
	m.stop()
	for _, c := range m.cables {
		c.close()
	}
	m.running.Wait()
	return os.RemoveAll(m.dir)
}

func ends(a, b shar.ID) [2]shar.ID { return [2]shar.ID{min(a, b), max(a, b)} }

func (m *mesh) cut(a, b shar.ID) { m.cables[ends(a, b)].cut.Store(true) }

// carries reports whether each step of a path is a cable that has not been cut.
func (m *mesh) carries(path []shar.ID) bool {
	for i := 1; i < len(path); i++ {
		if c := m.cables[ends(path[i-1], path[i])]; c == nil || c.cut.Load() {
			return false
		}
	}
	return true
}

func (m *mesh) client(id shar.ID) control.Client {
	return control.Client{Socket: filepath.Join(m.dir, id.String()+".sock")}
}

// reach pings until an answer comes.
func (m *mesh) reach(ctx context.Context, from, to shar.ID) (control.Echo, error) {
	for {
		echo, err := m.client(from).Ping(ctx, to.String(), time.Second)
		if echo.Reached {
			return echo, nil
		}
		if err == nil {
			err = traffic.Sleep(ctx, 100*time.Millisecond)
		}
		if err != nil {
			return echo, fmt.Errorf("node %d has no answer from node %d: %w", from, to, err)
		}
	}
}

// longestPause pings 50 times a second, calls fault after 25 answers, and returns the
// longest time between two of the next 50.
func (m *mesh) longestPause(ctx context.Context, from, to shar.ID, fault func()) (pause time.Duration, err error) {
	const interval, wait, before, after = 20 * time.Millisecond, 500 * time.Millisecond, 25, 50
	var pings sync.WaitGroup
	defer pings.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answered, ticker := make(chan time.Time), time.NewTicker(interval)
	defer ticker.Stop()
	var last time.Time
	for answers := 0; answers < before+after; {
		select {
		case <-ticker.C:
			pings.Go(func() {
				if echo, _ := m.client(from).Ping(ctx, to.String(), wait); echo.Reached { // An error is a lost ping.
					select {
					case answered <- time.Now():
					case <-ctx.Done():
					}
				}
			})
		case now := <-answered:
			if answers++; answers == before {
				fault()
			} else if answers > before {
				pause = max(pause, now.Sub(last))
			}
			last = now
		case <-ctx.Done():
			return 0, fmt.Errorf("the pings did not resume: %w", ctx.Err())
		}
	}
	return pause, nil
}

package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// These allow for a machine that is busy starting a thousand daemons.
const (
	startTimeout = 2 * time.Minute
	exitTimeout  = time.Minute
)

const processFile = "process.json"

var errElsewhere = errors.New("the nodes of a lab on a swarm are on other hosts: use Run, or another driver")

func (l *Lab) node(id shar.ID) (int, error) {
	i, ok := l.index[id]
	if !ok {
		_, err := l.Find(id.String())
		return 0, err
	}
	return i, nil
}

func (l *Lab) nodeDir(i int) string { return l.Dir(l.graph.Nodes[i].ID) }

// Dir returns a directory of the node's own, which goes with the lab.
func (l *Lab) Dir(id shar.ID) string { return filepath.Join(l.dir, id.String()) }

// Socket returns the path of the node's control socket.
func (l *Lab) Socket(id shar.ID) string {
	return filepath.Join(l.Dir(id), filepath.Base(control.DefaultSocket))
}

// Do runs f inside the node's network namespace. Sockets that f opens and
// processes that it starts stay there; goroutines that it starts are outside.
func (l *Lab) Do(id shar.ID, f func() error) error {
	i, err := l.node(id)
	if err != nil {
		return err
	}
	if l.agents != nil {
		return errElsewhere
	}
	path := l.driver.namespace(i)
	if path == "" {
		return l.notRunning(id)
	}
	return netns.Do(path, f)
}

func (l *Lab) host(id shar.ID) traffic.Host {
	return func(f func() error) error { return l.Do(id, f) }
}

// Log returns what the node's daemon has written, over all its runs.
func (l *Lab) Log(id shar.ID) (string, error) {
	out, err := l.ask(context.Background(), order{Verb: doLog, Node: id})
	return string(out.Output), err
}

// PID returns the process ID of the node's daemon, or 0 if none runs. On a swarm,
// it is the ID inside the host's task.
func (l *Lab) PID(id shar.ID) int {
	if l.agents != nil {
		return l.agents.census()[l.spread.Place[l.index[id]]].pids[id]
	}
	if p := l.process(id); p.Alive() {
		return p.PID
	}
	return 0
}

func (l *Lab) process(id shar.ID) (p proc.Process) {
	_ = readJSON(filepath.Join(l.Dir(id), processFile), &p) // none was started
	return p
}

func (l *Lab) setProcess(i, pid int) error {
	return writeJSON(filepath.Join(l.nodeDir(i), processFile), proc.Find(pid))
}

// command spells a command of `shard lab` for this lab, for an error's next step.
func (l *Lab) command(verb string, node any) string {
	return fmt.Sprintf("'shard lab %s --name %s %v'", verb, l.Name(), node)
}

func (l *Lab) notRunning(id shar.ID) error {
	return fmt.Errorf("node %d is not running: start it with %s", id, l.command("start", id))
}

// Signal sends a signal to the node's daemon.
func (l *Lab) Signal(id shar.ID, sig syscall.Signal) error {
	_, err := l.ask(context.Background(), order{Verb: doSignal, Node: id, Signal: sig})
	return err
}

func (l *Lab) signal(id shar.ID, sig syscall.Signal) error {
	err := l.process(id).Signal(sig)
	if errors.Is(err, os.ErrProcessDone) {
		return l.notRunning(id)
	}
	return err
}

// Kill ends the node's daemon with no goodbye, as a flat battery would.
func (l *Lab) Kill(id shar.ID) error { return l.end(id, syscall.SIGKILL) }

// Stop asks the node's daemon to end, and waits until it has.
func (l *Lab) Stop(id shar.ID) error { return l.end(id, syscall.SIGTERM) }

func (l *Lab) end(id shar.ID, sig syscall.Signal) error {
	now := time.Now()
	if _, err := l.ask(context.Background(), order{Verb: doEnd, Node: id, Signal: sig}); err != nil {
		return err
	}
	return l.change(func(s *linkState) { s.Changed = now })
}

// Start runs the node's daemon, with the state that it had, and returns once it
// answers on its control socket. The args are added for this run alone, and
// need the namespace driver.
func (l *Lab) Start(ctx context.Context, id shar.ID, args ...string) error {
	if l.PID(id) != 0 {
		return fmt.Errorf("node %d is already running: take it out first with %s", id, l.command("kill", id))
	}
	now := time.Now()
	if _, err := l.ask(ctx, order{Verb: doStart, Node: id, Args: args}); err != nil {
		return err
	}
	return l.change(func(s *linkState) { s.Started, s.Changed = cmp.Or(s.Started, now), now })
}

// daemonArgs is the command line of a daemon that sees its node's directory as dir.
func (l *Lab) daemonArgs(i int, dir string, more ...string) []string {
	id := l.graph.Nodes[i].ID
	socket := filepath.Join(dir, filepath.Base(control.DefaultSocket))
	args := []string{"run", "--interface", Interface, "--id", id.String(), "--state-dir", filepath.Join(dir, "state"), "--socket", socket}
	for _, name := range l.options.interfaces()[1:] {
		args = append(args, "--interface", name)
	}
	return append(args, l.options.meshArgs(id, l.names[i], more...)...)
}

// meshArgs are the arguments of a daemon that do not depend on where it runs.
func (o Options) meshArgs(id shar.ID, name string, more ...string) []string {
	var args []string
	extra := slices.Concat(o.Args, o.NodeArgs[id], more)
	if !slices.ContainsFunc(extra, func(a string) bool {
		return strings.HasPrefix(a, "--key-file") || strings.HasPrefix(a, "--open") || strings.HasPrefix(a, "--ca")
	}) {
		args = append(args, "--open")
	}
	// The nodes share a host name. A certificate, or a file, may name the node itself.
	if !slices.ContainsFunc(extra, func(a string) bool {
		return strings.HasPrefix(a, "--name") || strings.HasPrefix(a, "--ca") || strings.HasPrefix(a, "--config")
	}) {
		args = append(args, "--name", name)
	}
	if o.Fanout != 0 {
		args = append(args, "--fanout", strconv.Itoa(o.Fanout))
	}
	return append(args, extra...)
}

func (l *Lab) awaitDaemon(ctx context.Context, i int) error {
	id := l.graph.Nodes[i].ID
	for deadline := time.Now().Add(startTimeout); ; {
		_, err := control.Client{Socket: l.Socket(id)}.Status(ctx)
		switch {
		case err == nil:
			return nil
		case l.PID(id) == 0:
			log, _ := l.Log(id) // the message stands without it
			return fmt.Errorf("the daemon of node %d stopped: %s", id, lastLine(log))
		case time.Now().After(deadline):
			return fmt.Errorf("node %d did not start within %s: %w", id, startTimeout, err)
		}
		if err := traffic.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

func lastLine(log string) string {
	log = strings.TrimSpace(log)
	return log[strings.LastIndexByte(log, '\n')+1:]
}

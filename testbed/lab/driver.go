package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/shar-mesh/shar/testbed/internal/netns"
)

// driver gives nodes a place to run. The wiring is the same for all drivers.
type driver interface {
	// prepare makes what the nodes share.
	prepare(ctx context.Context) error
	// create makes the node's network namespace.
	create(ctx context.Context, i int) error
	// namespace returns its path, or "" while the node has none.
	namespace(i int) string
	// start launches the daemon of a node that has been wired before.
	start(ctx context.Context, i int, args ...string) error
	log(i int) (string, error)
}

// namespaceDriver runs daemons as plain processes. A namespace outlives its daemon.
type namespaceDriver struct{ *Lab }

func (d namespaceDriver) prepare(context.Context) error { return nil }

func (d namespaceDriver) create(_ context.Context, i int) error { return netns.Create(d.namespace(i)) }

func (d namespaceDriver) namespace(i int) string {
	if !d.isLocal(i) {
		return ""
	}
	return d.nodeDir(i) + namespaceSuffix
}

func (d namespaceDriver) logPath(i int) string { return filepath.Join(d.nodeDir(i), "log") }

func (d namespaceDriver) start(_ context.Context, i int, args ...string) error {
	return d.launch(i, false, args...)
}

// launch leaves a held daemon stopped, until SIGCONT.
func (d namespaceDriver) launch(i int, held bool, args ...string) error {
	log, err := os.OpenFile(d.logPath(i), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(cmp.Or(d.options.NodeBinary[d.graph.Nodes[i].ID], d.options.Binary), d.daemonArgs(i, d.nodeDir(i), args...)...)
	cmd.Stdout, cmd.Stderr = log, log
	if _, err := os.Stat(d.workDir); err == nil {
		cmd.Dir = d.workDir
	}
	// The user's own mesh key is not for the lab, nor their Ctrl-C.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SHARD_") })
	if crowded(len(d.graph.Nodes)) {
		// Looking for work on a second processor is a third of such a daemon's cost.
		// The user's own setting comes later, and wins.
		cmd.Env = slices.Insert(cmd.Env, 0, "GOMAXPROCS=1")
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	err = netns.Do(d.namespace(i), func() error {
		if d.spread != nil { // or a busy host's agent would seem lost
			_ = syscall.Setpriority(syscall.PRIO_PROCESS, 0, daemonNice) // on Linux, of this thread and its children
		}
		err := cmd.Start()
		if err == nil && held {
			_ = cmd.Process.Signal(syscall.SIGSTOP) // its log tells, if it has ended
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("start node %d: %w", d.graph.Nodes[i].ID, err)
	}
	err = d.setProcess(i, cmd.Process.Pid)
	go func() { _ = cmd.Wait() }() // the log tells how it ended
	return err
}

func (d namespaceDriver) log(i int) (string, error) {
	data, err := os.ReadFile(d.logPath(i))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return string(data), err
}

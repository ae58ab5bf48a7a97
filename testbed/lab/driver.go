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

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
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

// endResidents kills whatever runs in the namespaces. Looking there, and not in
// our records, also finds what a crashed Up or an Exec has left.
func endResidents(namespaces []string) error {
	const rounds = 10 // a process may fork while we look
	for range rounds {
		var killed []proc.Process
		for _, pid := range netns.Residents(namespaces) {
			if p := proc.Find(pid); p.Signal(syscall.SIGKILL) == nil {
				killed = append(killed, p)
			}
		}
		if len(killed) == 0 {
			return nil
		}
		for _, p := range killed {
			if err := p.Wait(exitTimeout); err != nil {
				return err
			}
		}
	}
	return errors.New("new processes keep appearing in the lab: stop what starts them, and run 'shard lab down' again")
}

// dockerDriver runs each daemon as the one process of a container. Docker gives
// it an empty network namespace, which ends with it; the process waits there
// until the lab has plugged in its interface.
type dockerDriver struct {
	*Lab
	engine docker.Client
}

func dockerLabel(lab string) string { return "shar.lab=" + lab }

func (l *Lab) image() string { return "shard-lab:" + l.Name() }

func (d dockerDriver) container(i int) string {
	return fmt.Sprintf("shard-%s.%d", d.Name(), d.graph.Nodes[i].ID)
}

func (d dockerDriver) prepare(ctx context.Context) error {
	// A reboot empties the lab's directory, but Docker remembers.
	if err := removeContainers(ctx, d.engine, d.Name()); err != nil {
		return err
	}
	image, err := docker.NewImage(ctx, d.image(), dockerLabel(d.Name()), d.options.Binary)
	if err != nil {
		return err
	}
	// The engine would finish a cancelled request after Down had looked.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), startTimeout)
	defer cancel()
	_, err = d.engine.Load(ctx, image)
	return err
}

func (d dockerDriver) create(ctx context.Context, i int) error {
	// The engine would finish a cancelled request after Down had looked.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), startTimeout)
	defer cancel()
	inside := filepath.Dir(control.DefaultSocket)
	args := append([]string{"lab", "init", Interface}, d.daemonArgs(i, inside)...)
	if err := d.engine.Create(ctx, d.container(i), d.image(), d.nodeDir(i)+":"+inside, args); err != nil {
		return err
	}
	return d.launch(ctx, i)
}

func (d dockerDriver) launch(ctx context.Context, i int) error {
	pid, err := d.engine.Start(ctx, d.container(i))
	if err != nil {
		return err
	}
	return d.setProcess(i, pid)
}

func (d dockerDriver) namespace(i int) string {
	if pid := d.PID(d.graph.Nodes[i].ID); pid != 0 {
		return fmt.Sprintf("/proc/%d/ns/net", pid)
	}
	return ""
}

func (d dockerDriver) start(ctx context.Context, i int, args ...string) error {
	if len(args) > 0 {
		return errors.New("a container keeps its command line: give the arguments when the lab is built")
	}
	if err := d.launch(ctx, i); err != nil {
		return err
	}
	if err := d.plugIn(i); err != nil {
		return err
	}
	if err := d.change(func(*linkState) {}, i); err != nil {
		return err
	}
	return d.switchOn(i)
}

func (d dockerDriver) log(i int) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), exitTimeout)
	defer cancel()
	return d.engine.Log(ctx, d.container(i))
}

func removeContainers(ctx context.Context, engine docker.Client, lab string) error {
	return removeLabelled(ctx, engine, lab, docker.Containers, docker.Images)
}

// removeLabelled removes what bears the lab's label, and so nothing else.
func removeLabelled(ctx context.Context, engine docker.Client, lab string, kinds ...string) error {
	for _, kind := range kinds {
		ids, err := engine.Labelled(ctx, kind, dockerLabel(lab))
		if err != nil {
			return err
		}
		if err := each(ctx, len(ids), func(i int) error { return engine.Remove(ctx, kind, ids[i]) }); err != nil {
			return err
		}
	}
	return nil
}

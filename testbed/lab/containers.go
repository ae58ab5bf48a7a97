package lab

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/docker"
)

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

// forwards reports whether a daemon's arguments make it a router. In a container
// it cannot turn forwarding on itself, since Docker mounts /proc/sys read-only.
func forwards(args []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool {
		flag, _, _ := strings.Cut(arg, "=")
		return flag == "--gateway" || flag == "--advertise" || flag == "--guests"
	})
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

package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar/testbed/internal/agent"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Up builds a lab and returns once every daemon answers on its control socket.
// If it fails, or the context ends first, it leaves nothing behind.
func Up(ctx context.Context, g *topology.Graph, options Options) (*Lab, error) {
	r, err := prepare(ctx, g, options)
	if err != nil {
		return nil, err
	}
	var agentKeys agent.Keys
	if r.Spread != nil {
		r.Spread.Keys, agentKeys = agent.NewKeys()
	}
	l := newLab(r)
	if err := os.MkdirAll(root, 0o700); err != nil {
		return nil, err
	}
	if err := os.Mkdir(l.dir, 0o700); errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("there is already a lab named %s: choose another with --name, or remove it with 'shard lab down --name %[1]s'", l.Name())
	} else if err != nil {
		return nil, err
	}
	if err = writeJSON(filepath.Join(l.dir, recordFile), r); err == nil && r.Spread != nil {
		err = l.buildSwarm(ctx, r, agentKeys)
	} else if err == nil {
		err = l.build(ctx)
	}
	if err != nil {
		if ctx.Err() != nil {
			err = fmt.Errorf("interrupted: %w", ctx.Err())
		}
		return nil, errors.Join(err, l.Down())
	}
	return l, nil
}

// prepare fills in the defaults, and refuses a lab that cannot work.
func prepare(ctx context.Context, g *topology.Graph, o Options) (r record, err error) {
	if o.Name == "" {
		o.Name = freeName()
	}
	if o.Driver == "" {
		o.Driver = Namespaces
	}
	if o.Driver != Namespaces && o.Driver != Docker && o.Driver != Swarm {
		return r, fmt.Errorf("%q is not a driver: use %s, %s or %s", o.Driver, Namespaces, Docker, Swarm)
	}
	if o.Driver == Docker && o.NoDaemons {
		return r, errors.New("a container lives only as long as its daemon: use the namespace driver for a lab without daemons")
	}
	if o.Driver == Docker && len(o.NodeBinary) > 0 {
		return r, errors.New("the containers of a lab share one image: use the namespace driver to mix binaries")
	}
	if err := cmp.Or(o.checkMedium(g), o.checkSwarm(g)); err != nil {
		return r, err
	}
	if err := checkAccess(o.Name); err != nil {
		return r, err
	}
	o.NodeBinary = maps.Clone(o.NodeBinary)
	for id, path := range o.NodeBinary {
		if o.NodeBinary[id], err = filepath.Abs(path); err != nil {
			return r, err
		}
	}
	if o.Binary == "" {
		o.Binary, err = os.Executable()
	} else {
		o.Binary, err = filepath.Abs(o.Binary)
	}
	if err != nil {
		return r, err
	}
	if err := checkLimits(g, o, thisMachine()); err != nil && o.Driver != Swarm { // each agent checks its own host
		return r, err
	}
	r = record{Version: formatVersion, Options: o, Graph: g}
	r.WorkDir, _ = os.Getwd() // without one, only absolute paths work
	if o.Driver != Namespaces {
		engine, err := docker.Local()
		if err != nil {
			return r, err
		}
		if r.DockerSocket = engine.Socket; o.Driver == Swarm {
			r.Spread, err = planSwarm(ctx, engine, g, o)
			return r, err
		}
		return r, engine.Ping(ctx)
	}
	return r, nil
}

func (l *Lab) build(ctx context.Context) error {
	if err := l.air.Create(); errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: a lab needs CAP_SYS_ADMIN and CAP_NET_ADMIN, so run it outside this container, or use 'shard sim'", err)
	} else if err != nil {
		return err
	}
	if err := l.driver.prepare(ctx); err != nil {
		return err
	}
	err := l.eachNode(ctx, "making nodes", func(i int) error {
		if err := os.MkdirAll(l.nodeDir(i), 0o700); err != nil {
			return err
		}
		if err := l.driver.create(ctx, i); err != nil {
			return err
		}
		return l.plugIn(i)
	})
	if err != nil {
		return err
	}
	if err := l.startMedium(ctx); err != nil {
		return err
	}
	if err := l.digTunnels(); err != nil {
		return err
	}
	if err := l.change(func(*linkState) {}, l.local...); err != nil {
		return err
	}
	return l.startNodes(ctx)
}

func (l *Lab) progress(stage string, done int) {
	if l.options.Progress != nil {
		l.options.Progress(stage, done, len(l.local))
	}
}

// eachNode works on a few of this machine's nodes at a time, and stops at the first error.
func (l *Lab) eachNode(ctx context.Context, stage string, work func(i int) error) error {
	var mu sync.Mutex
	done := 0
	return each(ctx, len(l.local), func(n int) error {
		err := work(l.local[n])
		mu.Lock()
		defer mu.Unlock()
		if done++; err == nil {
			l.progress(stage, done)
		}
		return err
	})
}

func each(ctx context.Context, n int, work func(i int) error) error {
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(2 * runtime.NumCPU())
	for i := 0; i < n && failed.Err() == nil; i++ {
		group.Go(func() error { return work(i) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

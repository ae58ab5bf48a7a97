// Package lab runs real daemons on a topology, in network namespaces, in containers
// or on the hosts of a Docker Swarm. Each node has one interface, which only its neighbours hear.
//
// A lab outlives the process that built it. All that is known about it lies in
// one directory, which exists before anything else of the lab does, so that
// Down can always clean up. A lab needs Linux and root.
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
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/agent"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/medium"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Interface is the name of each node's first interface. It has an IPv6 link-local
// address, and no other.
const Interface = radio.Interface

// The drivers.
const (
	Namespaces = "namespace"
	Docker     = "docker"
	// Swarm spreads the nodes over the hosts of the Docker Swarm that this machine
	// manages. Do, Exec, Dir, Socket and Sent need another driver.
	Swarm = "swarm"
)

// Options shape a lab.
type Options struct {
	// Name tells labs apart. If it is empty, a free one is made up.
	Name string
	// Driver is Namespaces, the default, Docker or Swarm.
	Driver string
	// Engines are addresses of the other engines of a swarm, as DOCKER_HOST takes them,
	// by which they get the image. For a host with none, it is ssh:// and its address.
	Engines []string
	// Port is the TCP and UDP port that the hosts of a swarm use. If it is 0, one is drawn.
	Port uint16
	// Binary is the path of shard. The default is the running program.
	Binary string
	// NodeBinary gives some nodes another shard, such as an older release. The
	// path is followed at every Start. It needs Namespaces.
	NodeBinary map[shar.ID]string
	// Fanout is passed to the daemons unless it is 0.
	Fanout int
	// Args are added to every "shard run", and then the node's own NodeArgs.
	// A daemon runs with --open unless they hold that, --key-file or --ca.
	Args     []string
	NodeArgs map[shar.ID][]string
	// Lossless ignores the loss that the topology gives its links.
	Lossless bool
	// Radio has the nodes share the air, by the simulator's model of a radio. Its
	// daemons start as with AtOnce.
	Radio bool
	// RateMbps and Delay, which is one way, apply to the links that have none in
	// the topology. Without a rate, a radio has 24 Mbit/s and other links no limit.
	// A lab with a radio, a rate or a delay has a medium, which Binary runs.
	RateMbps float64
	Delay    time.Duration
	// SecondRadioMbps, unless 0, gives each node a second radio of that rate, named
	// radio1. It has the same neighbours and faults, on another channel.
	SecondRadioMbps float64
	// Queue is how frames wait for the air: "fq", the default, or "fifo".
	Queue string
	// LooksLike is what daemons take their interface for: "wifi", with no driver
	// statistics, or "cable". The default is "wifi" with Radio, and else "cable".
	LooksLike string
	// AtOnce starts all daemons at the same moment, however many there are.
	AtOnce bool
	// NoDaemons leaves every node idle until Start. It needs Namespaces.
	NoDaemons bool
	// Progress, if set, is told how far Up has come, one call at a time.
	Progress func(stage string, done, total int) `json:"-"`
}

// Lab is a running lab. Its methods are safe for concurrent use.
type Lab struct {
	options Options
	graph   *topology.Graph
	index   map[shar.ID]int
	names   []string // of the daemons
	dir     string
	workDir string
	air     radio.Air
	medium  medium.Client // or "", if frames take no time
	driver  driver
	local   []int   // the nodes that run on this machine
	spread  *spread // on a swarm, for the manager and its agents
	agents  *agents // for the manager alone
}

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

// Name returns the name by which Open and Down find the lab.
func (l *Lab) Name() string { return l.options.Name }

// Driver returns Namespaces, Docker or Swarm.
func (l *Lab) Driver() string { return l.options.Driver }

// Graph returns the lab's topology, which must not be changed.
func (l *Lab) Graph() *topology.Graph { return l.graph }

// Sent returns the bytes that all nodes have put on the air, with Ethernet
// headers. A multicast frame counts once, and a lost one counts too.
func (l *Lab) Sent() (uint64, error) {
	if l.agents != nil {
		return 0, errElsewhere
	}
	return l.air.Sent()
}

// Down removes the lab.
func (l *Lab) Down() error { return Down(l.Name()) }

// downTimeout bounds a removal, which no context may cut short.
const downTimeout = 10 * time.Minute

// Down removes the named lab, however far it was built: its containers and
// image, its namespaces with every process in them, and its files. A lab on
// a swarm goes even if a host is lost, and the error then says what is left there.
func Down(name string) error {
	if err := checkAccess(name); err != nil {
		return err
	}
	dir := filepath.Join(root, name)
	if _, err := os.Stat(dir); err != nil {
		return noSuchLab(name)
	}
	// The record is written before anything is made, so a lab without one is
	// an empty directory.
	var r record
	_ = readJSON(filepath.Join(dir, recordFile), &r)
	ctx, cancel := context.WithTimeout(context.Background(), downTimeout)
	defer cancel()
	if r.Options.Driver == Swarm {
		err := removeSwarm(ctx, r)
		if _, lost := errors.AsType[leftBehind](err); err != nil && !lost {
			return err
		}
		return errors.Join(err, os.RemoveAll(dir))
	}
	if r.Options.Driver == Docker {
		if err := removeContainers(ctx, docker.Client{Socket: r.DockerSocket}, name); err != nil {
			return err
		}
	}
	namespaces, _ := filepath.Glob(filepath.Join(dir, "*"+namespaceSuffix)) // the pattern is valid
	if err := endResidents(namespaces); err != nil {
		return err
	}
	for _, path := range namespaces {
		if err := netns.Remove(path); err != nil {
			return err
		}
	}
	return os.RemoveAll(dir)
}

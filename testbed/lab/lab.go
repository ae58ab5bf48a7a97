// Package lab runs real daemons on a topology, in network namespaces, in containers
// or on the hosts of a Docker Swarm. Each node has one interface, which only its neighbours hear.
//
// A lab outlives the process that built it. All that is known about it lies in
// one directory, which exists before anything else of the lab does, so that
// Down can always clean up. A lab needs Linux and root.
package lab

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/medium"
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

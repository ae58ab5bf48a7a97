package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/topology"
)

// What a node is reckoned to take, with the kernel's share.
const (
	namespaceMemory = 1 << 20
	daemonMemory    = 8 << 20
	containerMemory = 12 << 20 // the runtime's shim and the container's file system
	containerTasks  = 16
)

var errNoNodes = errors.New("the topology has no nodes: give it at least one")

// machine is what checkLimits needs to know. A zero means unknown.
type machine struct {
	sysctl func(name string) int
	memory uint64
	hasTUN bool
}

func thisMachine() machine {
	memory, _ := proc.AvailableMemory()
	_, err := os.Stat("/dev/net/tun")
	return machine{memory: memory, hasTUN: err == nil, sysctl: func(name string) int {
		data, _ := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/"))
		n, _ := strconv.Atoi(strings.TrimSpace(string(data)))
		return n
	}}
}

// checkLimits refuses a lab that the machine would fail halfway or, worse, in
// silence: all namespaces share one neighbour table, and a full one drops packets.
func checkLimits(g *topology.Graph, o Options, m machine) error {
	nodes := len(g.Nodes)
	if nodes == 0 {
		return errNoNodes
	}
	if !m.hasTUN && !o.NoDaemons {
		return errors.New("there is no /dev/net/tun for the daemons: run 'modprobe tun', or pass the device to this container")
	}
	memory, tasks := uint64(namespaceMemory), 0
	if !o.NoDaemons {
		memory += daemonMemory
		tasks += 8 + min(runtime.NumCPU(), 8)
	}
	if o.Driver == Docker {
		memory += containerMemory
		tasks += containerTasks
	}
	if need := memory * uint64(nodes); m.memory != 0 && need > m.memory {
		return fmt.Errorf("%d nodes need about %d MiB of memory and %d MiB is available: use at most %d nodes, or 'shard sim'",
			nodes, need>>20, m.memory>>20, m.memory/memory)
	}

	degree := make([]int, nodes)
	for _, l := range g.Links {
		degree[l.A]++
		degree[l.B]++
	}
	neighbours := 2*len(g.Links) + 2*nodes // and two multicast groups a node
	var raise []string
	for _, limit := range []struct {
		name string
		need int
	}{
		{"net.ipv6.neigh.default.gc_thresh3", neighbours},
		{"net.ipv4.neigh.default.gc_thresh3", neighbours},
		{"net.core.netdev_max_backlog", 2 * slices.Max(degree)}, // one multicast frame, and the answers
		{"user.max_net_namespaces", nodes + 1},
		{"kernel.pid_max", tasks * nodes},
		{"kernel.threads-max", tasks * nodes},
	} {
		if have := m.sysctl(limit.name); have != 0 && have < limit.need {
			raise = append(raise, fmt.Sprintf("%s=%d", limit.name, 2*limit.need))
		}
	}
	if len(raise) > 0 {
		return fmt.Errorf("the kernel's limits are too low for %d nodes and %d links: raise them with 'sysctl -w %s'",
			nodes, len(g.Links), strings.Join(raise, " "))
	}
	return nil
}

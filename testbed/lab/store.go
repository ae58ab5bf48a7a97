package lab

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/docker"
	"github.com/shar-mesh/shar/testbed/internal/medium"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/topology"
)

// A lab's directory holds:
//
//	lab.json       the record, written once
//	links.json     cuts and faults
//	air.netns      the wiring
//	medium.sock    the medium's socket, if the lab has one, and medium.log
//	ID.netns       a node's namespace, with the namespace driver
//	ID/            the node's socket, state, log and process.json
//
// The version in the record covers them all.
const (
	root            = "/run/shard-lab"
	recordFile      = "lab.json"
	namespaceSuffix = ".netns"
	formatVersion   = 1
)

type record struct {
	Version      int             `json:"version"`
	Options      Options         `json:"options"`
	Graph        *topology.Graph `json:"graph"`
	DockerSocket string          `json:"docker_socket,omitempty"`
	// WorkDir is where Up ran, and so where the paths in the daemons' flags start.
	WorkDir string  `json:"work_dir,omitempty"`
	Spread  *spread `json:"spread,omitempty"` // on a swarm
}

func newLab(r record) *Lab {
	l := &Lab{options: r.Options, graph: r.Graph, index: map[shar.ID]int{}, dir: filepath.Join(root, r.Options.Name)}
	l.names, l.workDir = meshNames(r.Graph), r.WorkDir
	l.air = radio.Air(filepath.Join(l.dir, "air"+namespaceSuffix))
	if r.Options.model(r.Graph).Needed() {
		l.medium = medium.Client(filepath.Join(l.dir, mediumSocket))
	}
	if l.spread = r.Spread; r.Options.Driver == Swarm {
		l.agents = newAgents(l.Name(), r.Spread)
	}
	for i, n := range l.graph.Nodes {
		if l.index[n.ID] = i; l.isLocal(i) {
			l.local = append(l.local, i)
		}
	}
	l.driver = namespaceDriver{l}
	if r.Options.Driver == Docker {
		l.driver = dockerDriver{l, docker.Client{Socket: r.DockerSocket}}
	}
	return l
}

// Open finds a lab that is up.
func Open(name string) (*Lab, error) {
	if err := checkAccess(name); err != nil {
		return nil, err
	}
	dir := filepath.Join(root, name)
	if _, err := os.Stat(dir); err != nil {
		return nil, noSuchLab(name)
	}
	var r record
	if err := readJSON(filepath.Join(dir, recordFile), &r); err != nil || r.Version != formatVersion || r.Graph == nil {
		return nil, fmt.Errorf("the lab %s is unfinished, or from another version of shard: remove it with 'shard lab down --name %[1]s'", name)
	}
	return newLab(r), nil
}

// List returns the names of all labs, finished or not, in order.
func List() ([]string, error) {
	if err := checkAccess("any"); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(root)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, nil
}

func noSuchLab(name string) error {
	return fmt.Errorf("there is no lab named %s: see 'shard lab list', or build one with 'shard lab up'", name)
}

func freeName() string { return fmt.Sprintf("run-%08x", rand.Uint32()) }

// checkAccess keeps a name safe as a file name, a label and an image tag.
func checkAccess(name string) error {
	if name == "" || len(name) > 32 || name[0] == '-' || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return fmt.Errorf("%q is not a lab name: use up to 32 lower-case letters, digits and hyphens", name)
	}
	if runtime.GOOS != "linux" {
		return errors.New("this needs Linux network namespaces: try 'shard sim grid:4x4', which runs anywhere")
	}
	if os.Geteuid() != 0 {
		return errors.New("this needs root, to make network namespaces and TUN devices: use sudo, or try 'shard sim grid:4x4', which needs no privilege")
	}
	return nil
}

func readJSON(path string, v any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(data, v)
}

// writeJSON replaces the file at once, so that no reader sees half of it.
func writeJSON(path string, v any) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

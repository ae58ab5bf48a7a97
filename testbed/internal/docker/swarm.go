package docker

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"
)

// Membership is an engine's place in a swarm.
type Membership struct {
	NodeID           string
	ControlAvailable bool // it is a manager
}

// Membership has no NodeID if the engine is in no swarm.
func (c Client) Membership(ctx context.Context) (Membership, error) {
	var info struct{ Swarm Membership }
	err := c.call(ctx, http.MethodGet, "/info", nil, &info)
	return info.Swarm, err
}

// Node is a member of a swarm.
type Node struct {
	ID, Name   string
	Address    netip.Addr
	Platform   string
	Processors int
	Usable     bool // it is up, and takes tasks
}

// Nodes lists the members of a manager's swarm, by name.
func (c Client) Nodes(ctx context.Context) ([]Node, error) {
	var list []struct {
		ID          string
		Spec        struct{ Availability string }
		Description struct {
			Hostname  string
			Platform  struct{ OS, Architecture string }
			Resources struct{ NanoCPUs int64 }
		}
		Status        struct{ State, Addr string }
		ManagerStatus struct{ Addr string }
	}
	err := c.call(ctx, http.MethodGet, "/nodes", nil, &list)
	nodes := make([]Node, len(list))
	for i, n := range list {
		d := n.Description
		address, _ := netip.ParseAddr(n.Status.Addr)
		if advertised, err := netip.ParseAddrPort(n.ManagerStatus.Addr); err == nil {
			address = advertised.Addr() // a manager's status may say 0.0.0.0
		}
		nodes[i] = Node{
			ID: n.ID, Name: d.Hostname, Address: address, Platform: d.Platform.OS + "/" + d.Platform.Architecture,
			Processors: max(int(d.Resources.NanoCPUs/1e9), 1),
			Usable:     n.Status.State == "ready" && n.Spec.Availability == "active" && address.IsValid(),
		}
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Name, b.Name), a.Address.Compare(b.Address)) })
	return nodes, err
}

// Where a task of a Service finds its things.
const (
	SecretPath = "/run/secrets/lab"
	HostRoot   = "/host"
	NodeIDEnv  = "SHAR_SWARM_NODE"
)

// Service is one task on each node, in the host's network and able to make namespaces.
type Service struct {
	Name, Label string
	// Image is an ID, since for a name the engines would try a registry.
	Image  string
	Args   []string
	Secret []byte
	// Volume is a directory that outlives a task.
	Volume string
	// Except lists the IDs of nodes that get no task.
	Except []string
}

// CreateService makes the service and its secret. All that they make bears the label.
func (c Client) CreateService(ctx context.Context, s Service) error {
	type object = map[string]any
	key, value, _ := strings.Cut(s.Label, "=")
	labels := object{key: value}
	var secret struct{ ID string }
	if err := c.call(ctx, http.MethodPost, "/secrets/create", object{"Name": s.Name, "Labels": labels, "Data": s.Secret}, &secret); err != nil {
		return err
	}
	var constraints []string
	for _, id := range s.Except {
		constraints = append(constraints, "node.id!="+id)
	}
	return c.call(ctx, http.MethodPost, "/services/create", object{
		"Name": s.Name, "Labels": labels, "Mode": object{"Global": object{}},
		"TaskTemplate": object{
			"Networks":      []object{{"Target": "host"}},
			"Placement":     object{"Constraints": constraints},
			"RestartPolicy": object{"Condition": "any", "Delay": time.Second},
			"ContainerSpec": object{
				"Image": s.Image, "Args": s.Args, "Labels": labels, "Env": []string{NodeIDEnv + "={{.Node.ID}}"},
				"CapabilityAdd": []string{"CAP_NET_ADMIN", "CAP_SYS_ADMIN"},
				"Privileges":    object{"AppArmor": object{"Mode": "disabled"}}, // its default profile forbids mounts
				"Mounts": []object{
					{"Type": "bind", "Source": "/dev/net/tun", "Target": "/dev/net/tun"},
					{"Type": "bind", "Source": "/", "Target": HostRoot},
					{"Type": "volume", "Source": s.Name, "Target": s.Volume, "VolumeOptions": object{"Labels": labels}},
				},
				"Secrets": []object{{
					"SecretID": secret.ID, "SecretName": s.Name,
					"File": object{"Name": path.Base(SecretPath), "UID": "0", "GID": "0", "Mode": 0o400},
				}},
			},
		},
	}, nil)
}

// Failure is a task that has ended badly.
type Failure struct{ Cause, Container string }

// Failures lists those of a service on one node.
func (c Client) Failures(ctx context.Context, service, node string) (failures []Failure, err error) {
	var tasks []struct {
		Status struct {
			Err             string
			ContainerStatus struct{ ContainerID string }
		}
	}
	filters := url.Values{"filters": {fmt.Sprintf(`{"service":[%q],"node":[%q]}`, service, node)}}
	err = c.call(ctx, http.MethodGet, "/tasks?"+filters.Encode(), nil, &tasks)
	for _, t := range tasks {
		if t.Status.Err != "" {
			failures = append(failures, Failure{t.Status.Err, t.Status.ContainerStatus.ContainerID})
		}
	}
	return failures, err
}

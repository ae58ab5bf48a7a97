package lab

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/shar-mesh/shar/testbed/topology"
)

// maxComposeLinks is how many /29 networks fit 198.18.0.0/15, the range set
// aside for benchmarks. Docker's own pool holds only about thirty networks.
const maxComposeLinks = 1 << 14

const composeHeader = `# A SHAR mesh of %d nodes and %d links. Each link is a network of its own,
# which leads nowhere else and loses nothing.
#
# Build the image in a clone of SHAR, then start the mesh:
#   CGO_ENABLED=0 go build ./cmd/shard && docker build -t shard .
#   docker compose up -d
#   docker compose exec node%d /shard routes
version: "2.4"

x-node: &node
  image: shard
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
  sysctls: &sysctls
    net.ipv6.conf.all.disable_ipv6: 0
    net.ipv4.igmp_max_memberships: 1024

services:
`

const composeForwarding = `    sysctls:
      <<: *sysctls
      net.ipv4.ip_forward: 1
      net.ipv6.conf.all.forwarding: 1
`

// WriteCompose writes a Compose file that runs the topology with Docker alone.
// Of the options it uses Fanout, Args and NodeArgs.
func WriteCompose(w io.Writer, g *topology.Graph, o Options) error {
	if len(g.Nodes) == 0 || len(g.Links) > maxComposeLinks {
		return fmt.Errorf("cannot export %d nodes and %d links: use at least one node and at most %d links", len(g.Nodes), len(g.Links), maxComposeLinks)
	}
	var services, networks strings.Builder
	joined := make([][]string, len(g.Nodes))
	for n, k := range g.Links {
		name := fmt.Sprintf("link%d-%d", g.Nodes[k.A].ID, g.Nodes[k.B].ID)
		joined[k.A], joined[k.B] = append(joined[k.A], name), append(joined[k.B], name)
		if n == 0 {
			networks.WriteString("\nnetworks:\n")
		}
		// For a network with IPv6, Docker turns the host's forwarding on and leaves it on.
		fmt.Fprintf(&networks, "  %s:\n    internal: true\n    enable_ipv6: false\n", name)
		fmt.Fprintf(&networks, "    ipam: {config: [{subnet: 198.%d.%d.%d/29}]}\n", 18+n>>13, n>>5&255, n&31<<3)
	}
	names := meshNames(g)
	for i, node := range g.Nodes {
		args := append([]string{"run", "--interface", "eth*", "--id", node.ID.String()}, o.meshArgs(node.ID, names[i])...)
		command, _ := json.Marshal(args) // strings always marshal, and JSON is YAML
		fmt.Fprintf(&services, "  node%d:\n    <<: *node\n    command: %s\n", node.ID, strings.ReplaceAll(string(command), "$", "$$"))
		if forwards(args) {
			services.WriteString(composeForwarding)
		}
		if len(joined[i]) == 0 {
			services.WriteString("    network_mode: none\n")
		} else {
			fmt.Fprintf(&services, "    networks: [%s]\n", strings.Join(joined[i], ", "))
		}
	}
	_, err := fmt.Fprintf(w, composeHeader+"%s%s", len(g.Nodes), len(g.Links), g.Nodes[0].ID, &services, &networks)
	return err
}

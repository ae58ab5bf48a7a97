//go:build !lean

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/lab"
)

func labAgentCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "agent",
		Short:   "Inside a task of a swarm, run one host's share of a lab",
		Example: "  shard lab agent",
		Hidden:  true,
		Args:    asInUse,
		RunE:    func(cmd *cobra.Command, _ []string) error { return lab.RunAgent(cmd.Context()) },
	}
}

// hostsByNode is empty for a lab on one machine.
func hostsByNode(l *lab.Lab) map[shar.ID]*lab.Host {
	byNode := map[shar.ID]*lab.Host{}
	for _, h := range l.Hosts() {
		for _, id := range h.Nodes {
			byNode[id] = &h
		}
	}
	return byNode
}

// printSpread says how a lab on a swarm was shared out.
func printSpread(w io.Writer, l *lab.Lab) {
	g, host, crossing := l.Graph(), hostsByNode(l), 0
	if len(host) == 0 {
		return
	}
	for _, k := range g.Links {
		if host[g.Nodes[k.A].ID] != host[g.Nodes[k.B].ID] {
			crossing++
		}
	}
	for _, h := range l.Hosts() {
		fmt.Fprintf(w, "%d on %q, ", len(h.Nodes), h.Name)
	}
	fmt.Fprintf(w, "and %d of %d links cross hosts\n", crossing, len(g.Links))
}

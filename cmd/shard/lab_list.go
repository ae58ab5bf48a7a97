//go:build !lean

package main

import (
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/testbed/lab"
)

func labListCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the labs, or with --name the nodes of one",
		Example: "  sudo shard lab list\n  sudo shard lab list --name default",
		Args:    asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("name") {
				return printLabNodes(cmd.OutOrStdout(), *name)
			}
			return printLabs(cmd.OutOrStdout())
		},
	}
}

func printLabs(w io.Writer) error {
	names, err := lab.List()
	if err != nil {
		return err
	}
	rows := [][]string{{"NAME", "DRIVER", "NODES", "RUNNING", "LINKS"}}
	for _, name := range names {
		l, err := lab.Open(name)
		if err != nil {
			rows = append(rows, []string{name, "unfinished", "", "", ""})
			continue
		}
		g, running := l.Graph(), 0
		for _, n := range g.Nodes {
			if l.PID(n.ID) != 0 {
				running++
			}
		}
		rows = append(rows, []string{name, l.Driver(), strconv.Itoa(len(g.Nodes)), strconv.Itoa(running), strconv.Itoa(len(g.Links))})
	}
	return printTable(w, rows)
}

func printLabNodes(w io.Writer, name string) error {
	l, err := lab.Open(name)
	if err != nil {
		return err
	}
	rows := [][]string{{"ID", "NAME", "ADDRESS", "PID"}}
	hosts := hostsByNode(l)
	if len(hosts) > 0 {
		rows[0] = append(rows[0], "HOST")
	}
	for _, n := range l.Graph().Nodes {
		address, v6 := lab.Address(n.ID)
		if !address.IsValid() {
			address = v6
		}
		pid := ""
		if p := l.PID(n.ID); p != 0 {
			pid = strconv.Itoa(p)
		}
		row := []string{n.ID.String(), n.Name, address.String(), pid}
		if h := hosts[n.ID]; h != nil && h.Lost {
			row = append(row, h.Name+" (lost)")
		} else if h != nil {
			row = append(row, h.Name)
		}
		rows = append(rows, row)
	}
	return printTable(w, rows)
}

package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func init() { register(statusCommand) }

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show this node's identity, counters and warnings",
		Example: "  shard status\n  shard status --json\n  shard status --holdings",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	holdings := cmd.Flags().Bool("holdings", false, "show what each part of the protocol holds instead, in entries and bytes")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *holdings {
			return showHoldings(cmd, q)
		}
		status, err := q.client.Status(cmd.Context())
		if err != nil {
			return err
		}
		if q.json {
			return printJSON(cmd.OutOrStdout(), status)
		}
		return printTable(cmd.OutOrStdout(), statusRows(status))
	}
	return cmd
}

func statusRows(s control.Status) [][]string {
	ipv4, _ := s.IPv4.MarshalText() // Empty, and no error, when there is none.
	ipv6, _ := s.IPv6.MarshalText()
	c := s.Counters
	var drops []string
	for _, cause := range slices.Sorted(maps.Keys(c.Drops)) {
		if c.Drops[cause] > 0 {
			drops = append(drops, fmt.Sprintf("%d %s", c.Drops[cause], cause))
		}
	}
	rows := [][]string{
		{"Node", nodeLabel(s.ID, s.Name)},
		{"HID", fmt.Sprintf("%s (rank %d)", s.HID, s.Rank)},
		{"IPv4", string(ipv4)},
		{"IPv6", string(ipv6)},
		{"Mesh", fmt.Sprintf("%s (fanout %d, trust: %s)", s.Mesh, s.Fanout, s.Trust)},
		{"Daemon", fmt.Sprintf("%s, up %v", s.Version, time.Duration(s.UptimeS)*time.Second)},
		{"Neighbors", fmt.Sprintf("%d (links opened %d, closed %d)", s.Neighbors, c.LinksOpened, c.LinksClosed)},
		{"Tables", fmt.Sprintf("%d routes, %d fragments, %d records, %d sessions", s.Routes, s.Fragments, s.Records, s.Sessions)},
		{"Hellos", fmt.Sprintf("%d sent (%d bytes), %d heard", c.HellosSent, c.HelloBytesSent, c.HellosHeard)},
		{"Control", fmt.Sprintf("%d messages sent (%d bytes)", c.ControlMessagesSent, c.ControlBytesSent)},
		{"Packets", fmt.Sprintf("%d sent, %d received, %d forwarded", c.PacketsSent, c.PacketsReceived, c.PacketsForwarded)},
		{"Dropped", strings.Join(drops, ", ")},
	}
	for _, g := range s.Multicast {
		rows = append(rows, []string{"Multicast", fmt.Sprintf("%s (other members: %d)", g.Group, g.Others)})
	}
	for _, warning := range s.Warnings {
		rows = append(rows, []string{"Warning", warning})
	}
	return rows
}

func showHoldings(cmd *cobra.Command, q *query) error {
	list, err := q.client.Holdings(cmd.Context())
	if err != nil {
		return err
	}
	if q.json {
		return printJSON(cmd.OutOrStdout(), list)
	}
	rows, total := [][]string{{"PART", "BYTES", "ENTRIES"}}, 0
	for _, held := range list {
		var entries []string
		for _, name := range slices.Sorted(maps.Keys(held.Entries)) {
			entries = append(entries, fmt.Sprintf("%d %s", held.Entries[name], name))
		}
		rows, total = append(rows, []string{held.Part, strconv.Itoa(held.Bytes), strings.Join(entries, ", ")}), total+held.Bytes
	}
	return printTable(cmd.OutOrStdout(), append(rows, []string{"all", strconv.Itoa(total), ""}))
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/netjson"
)

func init() { register(neighborsCommand) }

func neighborsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "neighbors",
		Aliases: []string{"neighbours"},
		Short:   "List the nodes that this one hears directly",
		Long: `List the nodes that this one hears directly, one row for each path to them.
A star marks the path in use. In a crowd, only a few links carry routing; ROUTES
shows which. RATE is the driver's, and CARRIED what the path delivered when it
was last kept busy. QUEUE is how long data now waits here for the link, and
RESENDS how many packets were sent over it again. The states are:

  up       works in both directions
  doubt    has fallen silent, and is being probed
  heard    is one of a crowd, and gets a link when a packet needs one
  one-way  is heard, but does not hear this node
  refused  is heard, but cannot be linked with; the reason follows the table`,
		Example: "  shard neighbors\n  shard neighbors --netjson",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	asNetJSON := cmd.Flags().Bool("netjson", false, "print a NetJSON NetworkGraph")
	cmd.MarkFlagsMutuallyExclusive("json", "netjson")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		neighbors, err := q.client.Neighbors(cmd.Context())
		switch {
		case err != nil:
			return err
		case q.json:
			return printJSON(cmd.OutOrStdout(), neighbors)
		case *asNetJSON:
			status, err := q.client.Status(cmd.Context())
			if err != nil {
				return err
			}
			return printJSON(cmd.OutOrStdout(), netjson.NewGraph(status, neighbors))
		case len(neighbors) == 0:
			cmd.PrintErrln("No neighbors are heard.")
			return nil
		}
		return printNeighbors(cmd.OutOrStdout(), neighbors)
	}
	return cmd
}

func printNeighbors(w io.Writer, neighbors []control.Neighbor) error {
	rows := [][]string{{"ID", "NAME", "STATE", "COST", "INTERFACE", "ADDRESS", "LOSS-IN", "LOSS-OUT", "RTT", "SIGNAL", "RATE", "ROUTES", "CARRIED", "QUEUE", "RESENDS"}}
	reasons := ""
	for _, n := range neighbors {
		if n.Reason != "" {
			state := printable(string(n.State))
			if n.State == control.StateDoubt {
				state = "in doubt"
			}
			reasons += fmt.Sprintf("%s is %s: %s\n", nodeLabel(n.ID, n.Name), state, printable(n.Reason))
		}
		cost, routes := unlessZero("%d", n.Cost), ""
		if n.Adjacent {
			routes = "yes"
		}
		if len(n.Paths) == 0 {
			rows = append(rows, []string{n.ID.String(), n.Name, string(n.State), cost, "", "", "", "", "", "", "", "", "", "", ""})
		}
		for _, p := range n.Paths {
			state := n.State
			if state == control.StateUp && p.State != "" {
				state = p.State
			}
			if p.InUse {
				p.Interface += "*"
			}
			rows = append(rows, []string{
				n.ID.String(), n.Name, string(state), cost, p.Interface, p.Address.String(),
				fmt.Sprintf("%.0f%%", 100*p.LossIn), fmt.Sprintf("%.0f%%", 100*p.LossOut),
				unlessZero("%.2fms", p.RTTMs), unlessZero("%ddBm", p.SignalDBm), unlessZero("%gMbit/s", p.BitrateMbps), routes,
				unlessZero("%.3gMbit/s", p.RateMbps), unlessZero("%.1fms", n.QueueMs), unlessZero("%d", n.Resends),
			})
		}
	}
	if err := printTable(w, rows); err != nil || reasons == "" {
		return err
	}
	_, err := fmt.Fprint(w, "\n", reasons)
	return err
}

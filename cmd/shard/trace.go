package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func init() { register(traceCommand) }

type traceReport struct {
	Node    string        `json:"node"`
	Reached bool          `json:"reached"`
	Hops    []control.Hop `json:"hops"`
}

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace NODE",
		Short: "Show the hops on the way to a node",
		Long: `Show each node that relays packets to NODE, with its round-trip time. NODE is an
ID, a mesh address or a name. The exit status is 1 if it was not reached.`,
		Example: "  shard trace 42",
		Args:    oneNode,
	}
	q := newQuery(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := cmd.OutOrStdout()
		report := traceReport{Node: args[0], Hops: []control.Hop{}}
		err := q.client.Trace(cmd.Context(), args[0], func(hop control.Hop) (err error) {
			report.Hops, report.Reached = append(report.Hops, hop), hop.Reached
			switch {
			case q.json:
			case hop.ID == 0:
				_, err = fmt.Fprintf(out, "%3d  *\n", hop.Hop)
			default:
				_, err = fmt.Fprintf(out, "%3d  %-10s  %.2f ms\n", hop.Hop, nodeLabel(hop.ID, hop.Name), hop.RTTMs)
			}
			return err
		})
		if q.json && (err == nil || len(report.Hops) > 0) {
			if err := printJSON(out, report); err != nil {
				return err
			}
		}
		if err == nil && !report.Reached {
			err = fmt.Errorf("%s was not reached: run 'shard neighbors' on the last node that answered", args[0])
		}
		return err
	}
	return cmd
}

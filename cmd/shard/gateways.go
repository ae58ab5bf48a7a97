package main

import (
	"strconv"

	"github.com/spf13/cobra"
)

func init() { register(gatewaysCommand) }

func gatewaysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gateways",
		Short: "List the nodes that share an uplink",
		Long: `List the nodes that share an uplink with --gateway, and ping each. A star marks
the one that this node uses. One that is silent went away without a goodbye.`,
		Example: "  shard gateways",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		gateways, err := q.client.Gateways(cmd.Context())
		switch {
		case err != nil:
			return err
		case q.json:
			return printJSON(cmd.OutOrStdout(), gateways)
		case len(gateways) == 0:
			cmd.PrintErrln("No node shares an uplink.")
			return nil
		}
		rows := [][]string{{"ID", "NAME", "STATE", "HOPS", "RTT", "IPV4", "IPV6"}}
		for _, g := range gateways {
			state, hops := "silent", ""
			if g.Alive {
				state, hops = "up", strconv.Itoa(g.Hops)
			}
			if g.InUse {
				state += "*"
			}
			rows = append(rows, []string{g.ID.String(), g.Name, state, hops, unlessZero("%.2fms", g.RTTMs), yesNo(g.IPv4), yesNo(g.IPv6)})
		}
		return printTable(cmd.OutOrStdout(), rows)
	}
	return cmd
}

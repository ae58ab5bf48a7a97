package main

import (
	"time"

	"github.com/spf13/cobra"
)

func init() { register(guestsCommand) }

func guestsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "guests",
		Short: "List the devices that this node has given an address",
		Long: `List the DHCP leases of a daemon that runs with --guests. A name is whatever the
device calls itself. One that has left is listed until its lease expires.`,
		Example: "  shard guests",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		guests, err := q.client.Guests(cmd.Context())
		switch {
		case err != nil:
			return err
		case q.json:
			return printJSON(cmd.OutOrStdout(), guests)
		case len(guests) == 0:
			cmd.PrintErrln("No guest has an address.")
			return nil
		}
		// The name comes last, since it may hold spaces.
		rows := [][]string{{"ADDRESS", "MAC", "EXPIRES", "NAME"}}
		for _, g := range guests {
			rows = append(rows, []string{g.Address.String(), g.MAC, (time.Duration(g.ExpiresS) * time.Second).String(), g.Name})
		}
		return printTable(cmd.OutOrStdout(), rows)
	}
	return cmd
}

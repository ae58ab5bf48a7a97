package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func init() { register(locateCommand) }

func locateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "locate NODE",
		Short: "Look up a node's place in the hierarchy",
		Long: `Ask the location service for a node's hierarchical address (HID): its ID, then
its cluster head at each level. NODE is an ID, a mesh address or a name.`,
		Example: "  shard locate 42",
		Args:    oneNode,
	}
	q := newQuery(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		at, err := q.client.Locate(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if q.json {
			return printJSON(cmd.OutOrStdout(), at)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is at %s\n", nodeLabel(at.ID, at.Name), at.HID)
		return err
	}
	return cmd
}

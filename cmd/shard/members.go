package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func init() { register(membersCommand) }

func membersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "members",
		Short: "List who is in this node's group",
		Long: `List the members of the group that the daemon joined with --group. A member is
alive, has left, or is dead: it stopped answering. Those that have gone are
listed for ten minutes.`,
		Example: "  shard members\n  shard members --watch --json",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	watch := cmd.Flags().Bool("watch", false, "print a line for each member, and then one for each change")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *watch {
			return watchMembers(cmd, q)
		}
		members, err := q.client.Members(cmd.Context())
		if err != nil {
			return err
		}
		if q.json {
			return printJSON(cmd.OutOrStdout(), members)
		}
		rows := [][]string{{"NAME", "ID", "ADDRESS", "STATE"}}
		for _, m := range members {
			rows = append(rows, []string{m.Name, m.ID.String(), m.Address.String(), m.State})
		}
		return printTable(cmd.OutOrStdout(), rows)
	}
	return cmd
}

func watchMembers(cmd *cobra.Command, q *query) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	for shown := []control.Member(nil); ; {
		members, err := q.client.Members(ctx)
		for _, m := range members {
			switch {
			case err != nil || slices.Contains(shown, m):
			case q.json:
				err = json.NewEncoder(out).Encode(m)
			default:
				_, err = fmt.Fprintf(out, "%s  %-20s  %-15s  %s\n", time.Now().Format(time.TimeOnly), nodeLabel(m.ID, m.Name), m.Address, printable(m.State))
			}
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
		shown = members
		select {
		case <-time.After(250 * time.Millisecond):
		case <-ctx.Done():
			return nil
		}
	}
}

//go:build !lean

package main

import (
	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/testbed/demo"
)

func init() { register(demoCommand) }

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch a mesh of real daemons form, carry a ping, and repair a cut",
		Long: `Start 16 daemons in userspace, show their hierarchy, ping and trace
across them by ID, cut a link and show the repair, then clean up.
It needs no root, and sends only over loopback.`,
		Example: "  shard demo",
		Args:    asInUse,
		RunE:    func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), "", cmd.OutOrStdout()) },
	}
}

package main

import (
	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/host/router"
)

func init() { register(sweepCommand) }

// sweepCommand is for the systemd unit, and so is hidden and not promised.
func sweepCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "sweep",
		Short:   "Undo the forwarding that a killed daemon left",
		Example: "  sudo shard sweep",
		Hidden:  true,
		Args:    asInUse,
		RunE:    func(*cobra.Command, []string) error { return router.Sweep() },
	}
}

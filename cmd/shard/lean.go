//go:build lean

package main

import (
	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/version"
)

// The commands that the lean build leaves out say so, whatever their arguments.
func init() {
	for _, name := range []string{"bench", "demo", "lab", "map", "sim"} {
		register(func() *cobra.Command {
			return &cobra.Command{
				Use: name, Hidden: true, DisableFlagParsing: true,
				RunE: func(*cobra.Command, []string) error { return usageError(version.LeftOut("'shard " + name + "'")) },
			}
		})
	}
}

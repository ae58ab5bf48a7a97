package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/version"
)

func init() { register(versionCommand) }

const platform = runtime.GOOS + "/" + runtime.GOARCH

func versionLine() string {
	build := platform
	if version.Lean {
		build += ", lean"
	}
	return fmt.Sprintf("shard %s (%s, %s)\n", version.String(), runtime.Version(), build)
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Example: "  shard version",
		Args:    asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return printJSON(cmd.OutOrStdout(), struct {
					Version  string `json:"version"`
					Go       string `json:"go"`
					Platform string `json:"platform"`
				}{version.String(), runtime.Version(), platform})
			}
			_, err := fmt.Fprint(cmd.OutOrStdout(), versionLine())
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

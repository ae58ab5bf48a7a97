package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/version"
)

func init() { register(versionCommand) }

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Example: "  shard version",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			platform := runtime.GOOS + "/" + runtime.GOARCH
			if asJSON {
				return printJSON(cmd.OutOrStdout(), struct {
					Version  string `json:"version"`
					Go       string `json:"go"`
					Platform string `json:"platform"`
				}{version.String(), runtime.Version(), platform})
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "shard %s (%s, %s)\n", version.String(), runtime.Version(), platform)
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

//go:build !lean

package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/testbed/lab"
)

func labAirCommand(name *string) *cobra.Command {
	var window time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "air",
		Short: "Show how busy the air has been lately",
		Long: `Show the share of the air that frames took in the window that has just passed,
and whether the medium kept up with the clock. It sends nothing.`,
		Example: "  sudo shard lab air --window 30s",
		Args:    asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := lab.Open(*name)
			if err != nil {
				return err
			}
			a, err := l.Airtime(window)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), a)
			}
			return printTable(cmd.OutOrStdout(), airtimeRows(a))
		},
	}
	cmd.Flags().DurationVar(&window, "window", 10*time.Second, "how far to look back")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func airtimeRows(a lab.Airtime) [][]string {
	pace := fmt.Sprintf("%d frames, %d late and %d missed, at worst %.1f ms behind", a.Frames, a.Late, a.Missed, a.LagMaxMs)
	if a.FellBehind {
		pace = "fell behind the clock, so use fewer nodes or a quieter machine: " + pace
	}
	return [][]string{
		{"airtime", fmt.Sprintf("%.2f%% for control and %.2f%% in all, over the last %.1f s", 100*a.Control, 100*a.All, a.WindowS)},
		{"medium", pace},
	}
}

func labMediumCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:     "medium",
		Short:   "Inside a lab, carry its frames",
		Example: "  shard lab medium --name default",
		Hidden:  true,
		Args:    asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := lab.Open(*name)
			if err != nil {
				return err
			}
			return l.RunMedium(cmd.Context())
		},
	}
}

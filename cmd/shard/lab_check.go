//go:build !lean

package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/testbed/lab"
)

func labCheckCommand(name *string) *cobra.Command {
	var options lab.CheckOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Ping sampled pairs by ID, and report on the mesh",
		Long: `Ping sampled pairs of connected nodes through their TUN devices, until each
has answered. Exits with 1 if some pair never does. Readiness is timed from the
daemons' start, and convergence from the last up, cut, heal, stall, kill or start,
so run the check straight after it.`,
		Example: "  sudo shard lab up grid:7x7 && sudo shard lab check --pairs 500",
		Args:    asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := lab.Open(*name)
			if err != nil {
				return err
			}
			r, err := l.Check(cmd.Context(), options)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), r)
			} else {
				err = printLabReport(cmd.OutOrStdout(), r)
			}
			if err == nil && len(r.Unanswered) > 0 {
				first := r.Unanswered[0]
				err = fmt.Errorf("%d of %d pairs did not answer, such as %d to %d: see 'shard lab log --name %s %[3]d', or raise --timeout",
					len(r.Unanswered), r.Pairs, first[0], first[1], l.Name())
			}
			return err
		},
	}
	cmd.Flags().IntVar(&options.Pairs, "pairs", 100, "how many pairs to sample, up to 5000")
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "seed for the sample")
	cmd.Flags().DurationVar(&options.Timeout, "timeout", time.Minute, "how long a pair may take to answer")
	cmd.Flags().BoolVar(&options.IPv4, "ipv4", false, "ping IPv4 addresses, not IPv6")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printLabReport(w io.Writer, r lab.Report) error {
	const mebibyte = 1 << 20
	ready := "not all pairs answered"
	if len(r.Unanswered) == 0 {
		ready = fmt.Sprintf("within %.2f s of the daemons' start", r.ReadyS)
	}
	rows := [][]string{
		{"nodes", fmt.Sprintf("%d of %d running, %d links", r.Running, r.Nodes, r.Links)},
		{"delivery", fmt.Sprintf("%.3f (%d of %d pairs)", r.Delivery, r.Pairs-len(r.Unanswered), r.Pairs)},
		{"ready", ready},
		{"convergence", fmt.Sprintf("within %.2f s of the last change (the check began at %.2f s)", r.ConvergedS, r.WaitedS)},
		{"stretch", fmt.Sprintf("mean %.3f, max %.2f", r.StretchMean, r.StretchMax)},
		{"routes", fmt.Sprintf("mean %.1f, max %d", r.RoutesMean, r.RoutesMax)},
		{"control traffic", fmt.Sprintf("%.0f messages and %.0f bytes per node, and %.0f bytes of hellos", r.ControlMessagesPerNode, r.ControlBytesPerNode, r.HelloBytesPerNode)},
		{"memory", fmt.Sprintf("mean %.1f MiB, max %.1f MiB", float64(r.MemoryBytesMean)/mebibyte, float64(r.MemoryBytesMax)/mebibyte)},
	}
	if len(r.LostHosts) > 0 {
		rows = append(rows, []string{"lost hosts", fmt.Sprintf("%q, whose nodes were left out", r.LostHosts)})
	}
	if r.Air != nil {
		rows = append(rows, airtimeRows(*r.Air)...)
	}
	return printTable(w, rows)
}

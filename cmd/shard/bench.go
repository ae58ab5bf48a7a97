//go:build !lean

package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/bench"
)

func init() { register(benchCommand) }

func benchCommand() *cobra.Command {
	options := bench.Defaults()
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Compare SHAR with the other mesh daemons found on PATH",
		Long: `Run SHAR and each peer found on PATH through the same lab, and print their
figures with ratios, spread and targets. It needs Linux, root and a quiet machine.
A whole run takes about 12 minutes; Ctrl-C prints what is known so far.
A missed target is shown in the table, and is not an error.`,
		Example: `  sudo shard bench
  sudo shard bench --measures tcp,rtt --peers wireguard-go --repeats 5
  sudo shard bench --measures idle --rest 10s --window 30s --json
  sudo shard bench --radio --peers babeld --rest 30s --window 1m
  sudo shard bench --cases all
  sudo shard bench --cases lossy,bond --peers '' --repeats 1`,
		Args: asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !options.Radio && (cmd.Flags().Changed("topology") || cmd.Flags().Changed("rate")) {
				return usageError(errors.New("--topology and --rate are for shared air: add --radio"))
			}
			if len(options.Cases) == 0 && (cmd.Flags().Changed("cases") || cmd.Flags().Changed("traffic")) {
				return usageError(errors.New("no case is named: add --cases all"))
			}
			start := time.Now()
			options.Progress = func(line string) {
				fmt.Fprintf(cmd.ErrOrStderr(), "%4.0f s  %s\n", time.Since(start).Seconds(), printable(line))
			}
			report, err := bench.Run(cmd.Context(), options)
			if report == nil {
				return err
			}
			if err != nil {
				err = errors.New("interrupted: the figures are incomplete")
			} else {
				err = report.Err()
			}
			if asJSON {
				return errors.Join(printJSON(cmd.OutOrStdout(), report), err)
			}
			return errors.Join(printBench(cmd.OutOrStdout(), report), err)
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&options.Measures, "measures", options.Measures, "what to measure")
	flags.StringSliceVar(&options.Peers, "peers", options.Peers, "whom to compare with; '' for nobody")
	flags.IntVar(&options.Repeats, "repeats", options.Repeats, "runs of start, repair, tcp, tcp-relay and rtt, of each case, and on shared air")
	flags.DurationVar(&options.Rest, "rest", options.Rest, "how long a mesh rests before idle, memory and repair")
	flags.DurationVar(&options.Window, "window", options.Window, "length of idle, idle-large, memory and loss, and of the air at rest")
	flags.DurationVar(&options.Stream, "stream", options.Stream, "length of one TCP run")
	flags.BoolVar(&options.Radio, "radio", false, "measure on shared air instead: the time until ready, and the air taken at rest")
	flags.StringVar(&options.Topology, "topology", options.Topology, "the mesh, with --radio")
	flags.Var((*bitrate.Flag)(&options.RateMbps), "rate", "the bit rate, with --radio")
	flags.StringSliceVar(&options.Cases, "cases", nil, "measure how traffic is carried instead: all, or some of ping, slow, lossy, air, fair, bond, small")
	flags.DurationVar(&options.Traffic, "traffic", options.Traffic, "length of one run, with --cases")
	cmd.MarkFlagsMutuallyExclusive("radio", "measures", "cases")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printBench(w io.Writer, r *bench.Report) error {
	var text strings.Builder
	for _, d := range r.Daemons {
		fmt.Fprintf(&text, "%-13s %s\n", d.Name, printable(d.Version))
	}
	if len(r.Missing) > 0 {
		fmt.Fprintf(&text, "Not found on PATH: %s\n", strings.Join(r.Missing, ", "))
	}
	lengths := fmt.Sprintf("rest: %g s, window: %g s, stream: %g s", r.RestS, r.WindowS, r.StreamS)
	if r.TrafficS > 0 {
		lengths = fmt.Sprintf("traffic: %g s", r.TrafficS)
	}
	fmt.Fprintf(&text, "CPUs: %d, repeats: %d, %s\n", r.CPUs, r.Repeats, lengths)
	if r.Topology != "" {
		fmt.Fprintf(&text, "Shared air: %s at %s\n", printable(r.Topology), bitrate.Format(r.RateMbps))
	}
	text.WriteString("babeld and batmand forward in the kernel, unencrypted.\n")
	const columns = "  %-13s %10s  %-20s %s\n"
	fmt.Fprintf(&text, "\n"+columns, "DAEMON", "VALUE", "SPREAD", "SHAR / PEER")
	for _, row := range r.Rows {
		fmt.Fprintf(&text, "\n%s (%s)\n", row.Title, row.Unit)
		for _, result := range row.Results {
			value, spread, ratio := "-", "-", "-"
			if len(result.Samples) > 0 {
				value = benchFigure(result.Value)
			}
			if len(result.Samples) > 1 {
				spread = benchFigure(result.Min) + " to " + benchFigure(result.Max)
			}
			if result.Ratio != nil {
				ratio = benchFigure(*result.Ratio)
			}
			fmt.Fprintf(&text, columns, result.Daemon, value, spread, ratio)
			if result.Error != "" {
				fmt.Fprintf(&text, "    failed: %s\n", printable(result.Error))
			}
		}
		for _, target := range row.Targets {
			fmt.Fprintf(&text, "  target, %s: %s\n", target.Text, target.Verdict)
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// benchFigure keeps three digits, and all those before the point.
func benchFigure(v float64) string {
	if v >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

//go:build !lean

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/sim"
)

func init() { register(simCommand) }

// exitInterrupted is what a shell reports for a command that Ctrl-C ended.
const exitInterrupted = 130

func simCommand() *cobra.Command {
	var opts sim.Options
	var asJSON bool
	var svgPath string
	cmd := &cobra.Command{
		Use:   "sim [TOPOLOGY]",
		Short: "Simulate a mesh on a virtual clock",
		Long: `Simulate a mesh on a virtual clock, with the daemon's own protocol code. It
needs no privilege, and a seed replays a run exactly. Ctrl-C reports what is
known so far.

TOPOLOGY is a file, or line:N, ring:N, grid:WxH, tree:N, clique:N, geo:N or
geo:N,DEGREE. A scenario may bring its own.`,
		Example: `  shard sim geo:1000
  shard sim grid:7x7 --fanout 4 --svg mesh.svg
  shard sim geo:1000 --changes --json
  shard sim geo:100 --protocol all --radio --flows
  shard sim clique:30 --radio --rate 6M --queue fifo --quick
  shard sim --scenario cut.scenario`,
		Args: asInUse,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				opts.Topology = args[0]
			} else if opts.Scenario == "" {
				return usageError(errors.New("there is no topology: name a file, a generator such as geo:100, or a --scenario"))
			}
			for _, name := range []string{"seed", "fanout", "pairs", "cores"} {
				if f := cmd.Flags().Lookup(name); f.Changed && f.Value.String() == "0" {
					return usageError(fmt.Errorf("--%s cannot be 0: give a larger number", name))
				}
			}
			if opts.Protocol == "all" && (opts.Changes || svgPath != "") {
				return usageError(errors.New("--changes and --svg are for one protocol: name one in --protocol"))
			}
			return runSim(cmd, opts, svgPath, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.Uint64Var(&opts.Seed, "seed", 0, "seed of the topology, the IDs and all chance (default: the scenario's, or 1)")
	flags.IntVar(&opts.Fanout, "fanout", 0, "expected cluster size (default: the scenario's, or 16)")
	flags.BoolVar(&opts.Lossless, "lossless", false, "ignore the loss that the topology gives its links")
	flags.StringVar(&opts.Protocol, "protocol", "shar", strings.Join(sim.Protocols(), ", ")+", or all")
	flags.StringVar(&opts.HWMPRoot, "hwmp-root", "rann", "how HWMP builds its tree: rann, preq or none")
	flags.BoolVar(&opts.Radio, "radio", false, "share the air: airtime, retries and bounded queues")
	flags.Var((*bitrate.Flag)(&opts.Mbps), "rate", "bit rate of links, such as 50kbit/s or 6M (default: 24M with --radio, or no limit)")
	flags.DurationVar(&opts.Delay, "delay", 0, "one-way delay of links, such as 150ms")
	flags.StringVar(&opts.Queue, "queue", "", "how a radio queues: fq, as mac80211 does, or fifo (default fq)")
	flags.StringVar(&opts.LooksLike, "looks-like", "", "how a radio shows itself: wifi, or cable with no statistics (default wifi)")
	flags.BoolVar(&opts.NoDriverStats, "no-driver-stats", false, "have drivers tell nothing about links")
	flags.StringVar(&opts.Names, "names", "", "host names of the stations: none, unique or same (default none)")
	flags.DurationVar(&opts.CPU, "cpu", 0, "processor time that each frame and timer costs, such as 100us")
	flags.IntVar(&opts.Cores, "cores", 0, "cores that all stations share under --cpu (default: one each)")
	flags.BoolVar(&opts.Quick, "quick", false, "measure the mesh at rest for a shorter time, and sample 200 pairs")
	flags.BoolVar(&opts.OneStart, "one-start", false, "measure the time to ready in the reported cold start, which halves a large run")
	flags.BoolVar(&opts.NoCipher, "no-cipher", false, "send datagrams of the same size unencrypted, which makes a large run smaller")
	flags.BoolVar(&opts.Flows, "flows", false, "also measure repair after a cut, and delivery while walking")
	flags.StringVar(&opts.Scenario, "scenario", "", "play the events in `FILE` after the cold start")
	flags.IntVar(&opts.Pairs, "pairs", 0, "connected pairs to sample for delivery and stretch (default 2000)")
	flags.BoolVar(&opts.Changes, "changes", false, "also measure the cost of failures, deaths, a split and a merge")
	flags.StringVar(&svgPath, "svg", "", "draw the mesh into `FILE`")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func runSim(cmd *cobra.Command, opts sim.Options, svgPath string, asJSON bool) error {
	var picture bytes.Buffer
	if svgPath != "" {
		// Find out now, not after a long run, and leave an old picture alone till then.
		if err := checkWritable(svgPath); err != nil {
			return fmt.Errorf("cannot write the picture: %w; choose another path for --svg", err)
		}
		opts.SVG = &picture
	}
	defer tuneCollector()()
	line := &progressLine{out: cmd.ErrOrStderr()}
	opts.Log = line
	if isTerminal(line.out) {
		line.next, opts.Progress = time.Now().Add(time.Second), line.show
	}
	all, protocols := opts.Protocol == "all", []string{opts.Protocol}
	if all {
		protocols = sim.Protocols()
	}
	var reports []*sim.Report
	var err error
	for i := 0; i < len(protocols) && err == nil && (i == 0 || !reports[i-1].Interrupted); i++ {
		opts.Protocol = protocols[i]
		var report *sim.Report
		if report, err = sim.Run(cmd.Context(), opts); err != nil && all {
			err = fmt.Errorf("%s: %w", opts.Protocol, err)
		}
		reports = append(reports, report)
		if opts.Scenario == "" {
			opts.Log = nil // the topology's line would be all of it, and the same again
		}
	}
	line.clear()
	if picture.Len() > 0 {
		err = errors.Join(err, os.WriteFile(svgPath, picture.Bytes(), 0o644))
	}
	switch out := cmd.OutOrStdout(); {
	case err != nil:
	case asJSON && all:
		err = printJSON(out, reports)
	case asJSON:
		err = printJSON(out, reports[0])
	default:
		err = printSim(out, reports)
	}
	if err == nil && reports[len(reports)-1].Interrupted {
		return exitError{exitInterrupted, errors.New("interrupted: what was not yet measured is 0")}
	}
	return err
}

// checkWritable leaves a file as it was, or absent.
func checkWritable(path string) error {
	_, absent := os.Lstat(path)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	f.Close()
	if absent != nil {
		return os.Remove(path)
	}
	return nil
}

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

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

TOPOLOGY is a file, or line:N, ring:N, grid:WxH, tree:N, clique:N or geo:N. A
scenario may bring its own.`,
		Example: `  shard sim geo:1000
  shard sim grid:7x7 --fanout 4 --svg mesh.svg
  shard sim geo:1000 --changes --json
  shard sim geo:100 --protocol all --radio --flows
  shard sim --scenario cut.scenario`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				opts.Topology = args[0]
			}
			for _, name := range []string{"seed", "fanout", "pairs"} {
				if f := cmd.Flags().Lookup(name); f.Changed && f.Value.String() == "0" {
					return exitError{exitUsage, fmt.Errorf("--%s cannot be 0: give a larger number", name)}
				}
			}
			if opts.Protocol == "all" && (opts.Changes || svgPath != "") {
				return exitError{exitUsage, errors.New("--changes and --svg are for one protocol: name one in --protocol")}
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
		f, err := os.OpenFile(svgPath, os.O_WRONLY|os.O_CREATE, 0o644)
		if err != nil {
			return fmt.Errorf("cannot write the picture: %w; choose another path for --svg", err)
		}
		_ = f.Close()
		opts.SVG = &picture
	}
	line := &progressLine{out: cmd.ErrOrStderr()}
	opts.Log = line
	if f, ok := line.out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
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

// progressLine is a log with one more line at its end, which is rewritten.
type progressLine struct {
	out   io.Writer
	next  time.Time
	shown bool
}

func (p *progressLine) Write(b []byte) (int, error) {
	p.clear()
	return p.out.Write(b)
}

func (p *progressLine) clear() {
	if p.shown {
		_, _ = io.WriteString(p.out, "\r\x1b[K")
		p.shown = false
	}
}

func (p *progressLine) show(phase string, elapsed time.Duration) {
	if now := time.Now(); now.After(p.next) {
		p.next, p.shown = now.Add(200*time.Millisecond), true
		_, _ = fmt.Fprintf(p.out, "\r\x1b[K%s: %.2f s simulated", phase, elapsed.Seconds())
	}
}

// printSim prints a column for each report.
func printSim(w io.Writer, reports []*sim.Report) error {
	f, r := fmt.Sprintf, reports[0]
	var table [][]string
	add := func(label string, cell func(*sim.Report) string) {
		row := []string{label}
		for _, r := range reports {
			row = append(row, cell(r))
		}
		if strings.Join(row, "") != label {
			table = append(table, row)
		}
	}
	optional := func(format string, v *float64) string {
		if v == nil {
			return ""
		}
		return f(format, *v)
	}
	add("protocol", func(r *sim.Report) string { return r.Protocol })
	add("converged", func(r *sim.Report) string {
		if !r.Converged {
			return f("not in %.0f s", r.ConvergedS)
		}
		return f("%.2f s", r.ConvergedS)
	})
	add(f("delivery, of %d pairs", r.Pairs), func(r *sim.Report) string { return f("%.4g", r.Delivery) })
	add("first packet", func(r *sim.Report) string { return f("%.0f ms", 1000*r.FirstPacketS) })
	add("stretch, mean (p99)", func(r *sim.Report) string { return f("%.3f (%.2f)", r.StretchMean, r.StretchP99) })
	add("routes, mean (max)", func(r *sim.Report) string { return f("%.1f (%d)", r.RoutesMean, r.RoutesMax) })
	add("fragments, mean", func(r *sim.Report) string { return f("%.1f", r.FragmentsMean) })
	add("location records, max", func(r *sim.Report) string { return f("%d", r.RecordsMax) })
	add("idle traffic of a node", func(r *sim.Report) string { return f("%.1f B/s", r.IdleBytesPerNodeS) })
	add("gap after a cut", func(r *sim.Report) string { return optional("%.2f s", r.RepairS) })
	add("delivery while walking", func(r *sim.Report) string { return optional("%.4g", r.WalkingDelivery) })
	if _, err := fmt.Fprintf(w, "%d nodes, %d links, fanout %d, seed %d\n\n", r.Nodes, r.Links, r.Fanout, r.Seed); err != nil {
		return err
	}
	if err := printTable(w, table); err != nil || len(r.Changes) == 0 {
		return err
	}
	rows := [][]string{{"EVENT", "SAMPLES", "RECORDS", "MESSAGES", "BYTES", "TOUCHED", "QUIET", "LS-MESSAGES", "LS-BYTES", "LS-TOUCHED", "LS-QUIET", "FLOWS-LOST"}}
	for _, c := range append([]sim.Change{{Event: "cold start", Samples: 1, Work: r.ColdStart}}, r.Changes...) {
		row := []string{c.Event, f("%d", c.Samples), f("%d", c.Records)}
		for _, e := range []sim.Effort{c.Routing, c.Location} {
			row = append(row, f("%d", e.Messages), f("%d", e.Bytes), f("%d", e.Touched), f("%.2fs", e.QuietS))
		}
		if row = append(row, ""); c.Flows > 0 {
			row[len(row)-1] = f("%.2fs", c.LostS)
		}
		rows = append(rows, row)
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return printTable(w, rows)
}

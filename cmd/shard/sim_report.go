//go:build !lean

package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/testbed/sim"
)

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
	took := func(seconds float64, happened bool) string {
		if !happened {
			return f("not in %.0f s", seconds)
		}
		return f("%.2f s", seconds)
	}
	add("ready", func(r *sim.Report) string { return took(r.ReadyS, r.Ready) })
	add("converged", func(r *sim.Report) string {
		if !r.Ready {
			return "no"
		}
		return took(r.ConvergedS, r.Converged)
	})
	add(f("delivery, of %d pairs", r.Pairs), func(r *sim.Report) string { return f("%.4g", r.Delivery) })
	add("first packet", func(r *sim.Report) string { return f("%.0f ms", 1000*r.FirstPacketS) })
	add("stretch, mean (p99)", func(r *sim.Report) string { return f("%.3f (%.2f)", r.StretchMean, r.StretchP99) })
	add("routes, mean (max)", func(r *sim.Report) string { return f("%.1f (%d)", r.RoutesMean, r.RoutesMax) })
	add("fragments, mean", func(r *sim.Report) string { return f("%.1f", r.FragmentsMean) })
	add("location records, max", func(r *sim.Report) string { return f("%d", r.RecordsMax) })
	add("idle traffic of a node", func(r *sim.Report) string { return f("%.1f B/s", r.IdleBytesPerNodeS) })
	if r.ControlAirtime != nil {
		air := func(mean, worst float64) string { return f("%.3g%% (%.3g%%)", 100*mean, 100*worst) }
		add("control airtime at the start, mean (max)", func(r *sim.Report) string {
			return air(r.ControlAirtime.ColdStartMean, r.ControlAirtime.ColdStartWorst)
		})
		add("control airtime at rest, mean (max)", func(r *sim.Report) string {
			return air(r.ControlAirtime.RestMean, r.ControlAirtime.RestWorst)
		})
	}
	add("gap after a cut", func(r *sim.Report) string { return optional("%.2f s", r.RepairS) })
	add("delivery while walking", func(r *sim.Report) string { return optional("%.4g", r.WalkingDelivery) })
	title := f("%d nodes, %d links, fanout %d, seed %d", r.Nodes, r.Links, r.Fanout, r.Seed)
	if r.OneStart {
		title += ", one start"
	}
	if r.NoCipher {
		title += ", no cipher"
	}
	if _, err := fmt.Fprintf(w, "%s\n\n", title); err != nil {
		return err
	}
	if err := printTable(w, table); err != nil {
		return err
	}
	if err := printHoldings(w, r); err != nil || len(r.Changes) == 0 {
		return err
	}
	rows := [][]string{{"EVENT", "SAMPLES", "RECORDS", "MESSAGES", "BYTES", "TOUCHED", "QUIET", "LS-MESSAGES", "LS-BYTES", "LS-TOUCHED", "LS-QUIET", "FLOWS-LOST", "WORST", "LS-WORST"}}
	for _, c := range append([]sim.Change{{Event: "cold start", Samples: 1, Work: r.ColdStart}}, r.Changes...) {
		row := []string{c.Event, f("%d", c.Samples), f("%d", c.Records)}
		for _, e := range []sim.Effort{c.Routing, c.Location} {
			row = append(row, f("%d", e.Messages), f("%d", e.Bytes), f("%d", e.Touched), f("%.2fs", e.QuietS))
		}
		if row = append(row, ""); c.Flows > 0 {
			row[len(row)-1] = f("%.2fs", c.LostS)
		}
		if row = append(row, "", ""); c.Samples > 1 {
			row = append(row[:len(row)-2], f("%d", c.Worst.Routing.Messages), f("%d", c.Worst.Location.Messages))
		}
		rows = append(rows, row)
	}
	if _, err := fmt.Fprintln(w); err != nil {
		return err
	}
	return printTable(w, rows)
}

func printHoldings(w io.Writer, r *sim.Report) error {
	h := r.Holdings
	if h == nil {
		return nil
	}
	kB := func(s sim.Spread) string { return fmt.Sprintf("%.1f (%.1f)", s.Mean/1000, float64(s.Max)/1000) }
	rows := [][]string{{"PART", "KB", "ENTRIES"}}
	for _, p := range h.Parts {
		var entries []string
		for _, name := range slices.Sorted(maps.Keys(p.Entries)) {
			entries = append(entries, fmt.Sprintf("%.1f (%d) %s", p.Entries[name].Mean, p.Entries[name].Max, name))
		}
		rows = append(rows, []string{p.Part, kB(p.Bytes), strings.Join(entries, ", ")})
	}
	sample := ""
	if h.Stations < r.Nodes {
		sample = fmt.Sprintf(", from %d of them", h.Stations)
	}
	if _, err := fmt.Fprintf(w, "\nWhat a station holds, mean (max)%s:\n", sample); err != nil {
		return err
	}
	return printTable(w, append(rows, []string{"all", kB(h.Bytes), ""}))
}

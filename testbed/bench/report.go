package bench

import (
	"fmt"
	"slices"
)

// Report is the outcome of a run.
type Report struct {
	CPUs    int     `json:"cpus"`
	Repeats int     `json:"repeats"`
	RestS   float64 `json:"rest_s"`
	WindowS float64 `json:"window_s"`
	StreamS float64 `json:"stream_s"`
	// TrafficS is the length of a run of a case, if there were any.
	TrafficS float64 `json:"traffic_s,omitempty"`
	// Topology and RateMbps are those of a run on shared air.
	Topology string   `json:"topology,omitempty"`
	RateMbps float64  `json:"rate_mbps,omitempty"`
	Daemons  []Daemon `json:"daemons"`
	// Missing names the peers that were asked for and not found on PATH.
	Missing []string `json:"missing"`
	Rows    []Row    `json:"rows"`
}

// Daemon is a program that took part.
type Daemon struct {
	Name    string `json:"name"`
	Version string `json:"version"`
}

// Row is one quantity, for each daemon that it applies to.
type Row struct {
	Name    string   `json:"name"`
	Title   string   `json:"title"`
	Unit    string   `json:"unit"`
	Results []Result `json:"results"`
	Targets []Target `json:"targets"`
}

// Result is one daemon's figure. Its numbers mean nothing without samples.
type Result struct {
	Daemon  string    `json:"daemon"`
	Value   float64   `json:"value"`
	Min     float64   `json:"min"`
	Max     float64   `json:"max"`
	Samples []float64 `json:"samples"`
	// Ratio is SHAR's value over this peer's, where both are known.
	Ratio *float64 `json:"ratio,omitempty"`
	// Error says why some or all of the samples are missing.
	Error string `json:"error,omitempty"`
}

// Target is what SHAR sets out to reach.
type Target struct {
	Text string `json:"text"`
	// Verdict is "met", "missed", or "unknown" for want of a figure.
	Verdict string `json:"verdict"`
}

// Err reports the first measure that SHAR failed to complete.
func (r *Report) Err() error {
	for _, row := range r.Rows {
		for _, result := range row.Results {
			if result.Daemon == self && result.Error != "" {
				return fmt.Errorf("%s could not be measured: %s", row.Name, result.Error)
			}
		}
	}
	return nil
}

// goal bounds SHAR's value by limit, times another figure if one is named.
type goal struct {
	text        string
	limit       float64
	row, daemon string // of the other figure; an empty row is the goal's own
	atLeast     bool
}

type quantity struct {
	name, title, unit string
	summarize         func(sorted []float64) float64
	goals             []goal
}

func quantities() []quantity {
	quickPing := []goal{{text: "at most 20 ms", limit: 20}}
	none := []goal{{text: "none"}}
	return append([]quantity{
		{"idle", "Idle traffic per node, 7x7 grid", "B/s", mean, []goal{{text: "at most 0.2 x babeld", limit: 0.2, daemon: "babeld"}}},
		{"idle-large", "Idle traffic per node, 14x14 grid", "B/s", mean, []goal{{text: "as on 7x7, within 10%", limit: 1.1, row: "idle", daemon: self}}},
		{"start", "Start until sampled pairs answer, 7x7 grid", "s", median, []goal{{text: "at most 0.5 x babeld", limit: 0.5, daemon: "babeld"}}},
		{"repair", "Gap in pings after a silent cut, ring of 8", "s", median, []goal{
			{text: "at most 0.5 s", limit: 0.5}, {text: "at most 0.1 x babeld", limit: 0.1, daemon: "babeld"},
		}},
		{"tcp", "TCP over one hop", "Gbit/s", median, []goal{{text: "at least 1.8 x wireguard-go", limit: 1.8, daemon: "wireguard-go", atLeast: true}}},
		{"tcp-relay", "TCP over three hops", "Gbit/s", median, []goal{{text: "at least 5 x yggdrasil", limit: 5, daemon: "yggdrasil", atLeast: true}}},
		{"rtt", "Round trip over one hop", "ms", median, []goal{{text: "at most 0.6 x wireguard-go", limit: 0.6, daemon: "wireguard-go"}}},
		{"memory", "Idle private memory per node, 7x7 grid", "MiB", median, []goal{{text: "at most 6 MiB", limit: 6}}},
		{"tcp-ping", "Slowest ping beside TCP, one hop", "ms", slices.Max[[]float64], quickPing},
		{"tcp-lost", "Pings lost beside TCP, one hop", "%", mean, nil},
		{"tcp-closed", "Links closed beside TCP, one hop", "links", slices.Max[[]float64], none},
		{"tcp-relay-ping", "Slowest ping beside TCP, three hops", "ms", slices.Max[[]float64], quickPing},
		{"tcp-relay-lost", "Pings lost beside TCP, three hops", "%", mean, nil},
		{"tcp-relay-closed", "Links closed beside TCP, three hops", "links", slices.Max[[]float64], none},
		{"loss", "Links closed under 20% loss, 4x4 grid", "links", slices.Max[[]float64], none},
		{"room-ready", "Start until sampled pairs answer, on shared air", "s", median, []goal{{text: "at most 1 x babeld", limit: 1, daemon: "babeld"}}},
		{"room-air", "Share of the air taken at rest", "%", median, []goal{{text: "at most 1%", limit: 1}}},
	}, caseQuantities()...)
}

func mean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

func median(sorted []float64) float64 { return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2 }

// rows sums up the samples. A goal refers to its own row or to an earlier one.
func (r *run) rows() []Row {
	rows := []Row{}
	for _, q := range quantities() {
		row := Row{Name: q.name, Title: q.title, Unit: q.unit, Targets: []Target{}}
		for _, d := range r.daemons {
			result := r.results[[2]string{q.name, d.name}]
			if result == nil {
				continue
			}
			if sorted := slices.Sorted(slices.Values(result.Samples)); len(sorted) > 0 {
				result.Value, result.Min, result.Max = q.summarize(sorted), sorted[0], sorted[len(sorted)-1]
			}
			if ours, ok := r.value(q.name, self); ok && d.name != self && result.Value > 0 {
				result.Ratio = new(ours / result.Value)
			}
			row.Results = append(row.Results, *result)
		}
		for _, g := range q.goals {
			row.Targets = append(row.Targets, Target{g.text, r.verdict(q.name, g)})
		}
		if len(row.Results) > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

func (r *run) value(row, daemon string) (float64, bool) {
	result := r.results[[2]string{row, daemon}]
	if result == nil || len(result.Samples) == 0 {
		return 0, false
	}
	return result.Value, true
}

// verdict counts a run of SHAR's that failed as a miss, whatever the others gave.
func (r *run) verdict(row string, g goal) string {
	if result := r.results[[2]string{row, self}]; result != nil && result.Error != "" {
		return "missed"
	}
	ours, known := r.value(row, self)
	if g.daemon != "" {
		if g.row != "" {
			row = g.row
		}
		other, ok := r.value(row, g.daemon)
		g.limit, known = g.limit*other, known && ok
	}
	switch {
	case !known:
		return "unknown"
	case g.atLeast && ours >= g.limit, !g.atLeast && ours <= g.limit:
		return "met"
	}
	return "missed"
}

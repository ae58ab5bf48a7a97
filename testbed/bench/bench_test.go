package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestRowsGiveSpreadRatiosAndVerdicts(t *testing.T) {
	r := &run{daemons: append([]daemon{shard("")}, peers()...), results: map[[2]string]*Result{}}
	ours, babel, wg := shard(""), babeld(), wireguard()
	r.record("idle", ours, 10, 30)
	r.record("idle", babel, 100)
	r.record("idle-large", ours, 23)
	r.record("start", ours, 1)
	r.record("repair", ours, 0.1)
	r.update("repair", ours, func(result *Result) { result.Error = "no repair" })
	r.record("tcp", ours, 9, 1, 2)
	r.record("tcp", wg, 2)
	r.record("tcp-ping", ours, 1, 1, 21)

	report := Report{Rows: r.rows()}
	var got []string
	for _, row := range report.Rows {
		first, last := row.Results[0], row.Results[len(row.Results)-1]
		line := fmt.Sprint(row.Name, " ", first.Value, first.Min, first.Max, " ", row.Targets[0].Verdict)
		if last.Ratio != nil {
			line += fmt.Sprint(" ", *last.Ratio)
		}
		got = append(got, line)
	}
	want := []string{
		"idle 20 10 30 met 0.2", "idle-large 23 23 23 missed", "start 1 1 1 unknown",
		"repair 0.1 0.1 0.1 missed", "tcp 2 1 9 missed 1", "tcp-ping 21 1 21 missed",
	}
	if !slices.Equal(got, want) || report.Err() == nil {
		t.Errorf("got %q and %v, want %q and an error", got, report.Err(), want)
	}
}

func TestUnknownNamesAreRefused(t *testing.T) {
	o := Defaults()
	o.Peers = []string{"olsrd"}
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "choose from babeld") {
		t.Error(err)
	}
}

// TestShortRun checks that figures come out, not what they are.
func TestShortRun(t *testing.T) {
	testenv.RequireRoot(t)
	labtest.Reserve(t, "line:12") // more than its labs together
	labtest.RequireProgram(t, "babeld")
	report, err := Run(t.Context(), Options{
		Binary: labtest.Binary(t), Measures: []string{"rtt", "tcp"}, Peers: []string{"babeld"},
		Repeats: 1, Window: time.Second, Stream: 300 * time.Millisecond,
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range report.Rows[:2] {
		if len(row.Results) != 2 || row.Results[0].Value <= 0 || row.Results[1].Ratio == nil {
			t.Errorf("%+v", row)
		}
	}
	if version := report.Daemons[1].Version; !strings.HasPrefix(version, "babeld-") {
		t.Errorf("version %q", version)
	}
}

func TestShortRunOnSharedAir(t *testing.T) {
	testenv.RequireRoot(t)
	labtest.Reserve(t, "line:12") // more than its labs together
	report, err := Run(t.Context(), Options{
		Binary: labtest.Binary(t), Radio: true, Topology: "clique:3", RateMbps: 6, Repeats: 1, Window: time.Second, Stream: time.Second,
	})
	testenv.Check(t, err)
	if len(report.Rows) != 2 || report.Err() != nil || report.Rows[0].Results[0].Value <= 0 || len(report.Rows[1].Results[0].Samples) != 1 {
		t.Errorf("%+v", report.Rows)
	}
}

func TestEveryCaseHasARow(t *testing.T) {
	for _, c := range trafficCases() {
		if !slices.ContainsFunc(quantities(), func(q quantity) bool { return q.name == c.name }) {
			t.Errorf("%s would not be reported", c.name)
		}
	}
	if _, err := Run(t.Context(), Options{Cases: []string{"bond-three"}}); err == nil || !strings.Contains(err.Error(), "bond-equal") {
		t.Error(err)
	}
}

// A busy machine can only carry less, so goodput is bounded from above, by the link.
func TestShortRunOfCases(t *testing.T) {
	testenv.RequireRoot(t)
	labtest.Reserve(t, "line:12") // more than its labs together
	for name, want := range map[string]struct {
		row  string
		most float64
	}{"slow-fq": {"slow-fq-goodput", slowMbps}, "bond-one": {"bond-one", usualMbps}, "small": {"small", 1e8}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			report, err := Run(t.Context(), Options{Binary: labtest.Binary(t), Cases: []string{name}, Repeats: 1, Traffic: time.Second})
			testenv.Check(t, err)
			row := report.Rows[len(report.Rows)-1]
			if got := row.Results[0].Value; row.Name != want.row || got <= 0 || got > want.most {
				t.Errorf("%+v", report.Rows)
			}
		})
	}
}

package metrics

import (
	"bytes"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func TestPrometheusReadsAFixedSetOfSeriesAndThreeForEachLink(t *testing.T) {
	var idle, busy bytes.Buffer
	Write(&idle, control.Status{}, nil)
	status := control.Status{ID: 1<<32 - 1, Version: "v\"1\\\n", Counters: control.Counters{Drops: map[string]uint64{"replay": 7}}}
	Write(&busy, status, []control.Neighbor{{ID: 1, Name: "a\"}", State: control.StateUp}, {ID: 2, State: control.StateUp, Resends: 5}})
	if a, b := bytes.Count(idle.Bytes(), []byte("\n")), bytes.Count(busy.Bytes(), []byte("\n")); a+2*3 != b {
		t.Errorf("an idle node has %d lines, and a busy one %d", a, b)
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(&busy)
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]float64{}
	for name, family := range families {
		for _, m := range family.GetMetric() {
			series := name
			for _, label := range m.GetLabel() {
				series += " " + label.GetValue()
			}
			got[series+" "+family.GetType().String()] = m.GetGauge().GetValue() + m.GetCounter().GetValue()
		}
	}
	for series, want := range map[string]float64{
		"shar_node_id GAUGE": 1<<32 - 1, "shar_build_info " + status.Version + " GAUGE": 1, "shar_neighbors up GAUGE": 2,
		"shar_drops_total replay COUNTER": 7, "shar_drops_total no_route COUNTER": 0, "shar_link_resends_total 2 COUNTER": 5,
	} {
		if value, ok := got[series]; !ok || value != want {
			t.Errorf("%q is %v (present: %t), want %v", series, value, ok, want)
		}
	}
}

package sim

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"
)

func mustRun(t testing.TB, opts Options) *Report {
	t.Helper()
	report, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestASeedReplaysOnAnyNumberOfCores(t *testing.T) {
	opts := Options{Topology: "geo:60", Fanout: 4, Seed: 5, Pairs: 50}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	many := mustRun(t, opts)
	runtime.GOMAXPROCS(1)
	if one := mustRun(t, opts); !reflect.DeepEqual(one, many) {
		t.Errorf("one core gave\n%+v\nand four\n%+v", one, many)
	}
	opts.Seed++
	if other := mustRun(t, opts); other.ColdStart == many.ColdStart {
		t.Error("another seed gave the same run")
	}
}

func TestTheReportOfAFlatLine(t *testing.T) {
	r := mustRun(t, Options{Topology: "line:5"})
	if r.Nodes != 5 || r.Links != 4 || r.Pairs != 20 || r.Delivery != 1 || r.StretchMean != 1 || r.StretchP99 != 1 ||
		r.RoutesMean != 5 || r.FragmentsMean != 4 || !r.Converged {
		t.Errorf("got %+v", r)
	}
	// One hello of about 100 bytes in 16 s.
	if r.IdleBytesPerNodeS < 5.5 || r.IdleBytesPerNodeS > 7.5 {
		t.Errorf("idle traffic is %.1f B/s", r.IdleBytesPerNodeS)
	}
}

func TestNoChangeCostsMuchMoreThanAColdStart(t *testing.T) {
	large(t)
	r := mustRun(t, Options{Topology: "grid:6x6", Fanout: 4, Pairs: 10, Changes: true})
	if len(r.Changes) != 10 {
		t.Fatalf("got %d kinds of event", len(r.Changes))
	}
	for _, c := range r.Changes {
		if c.Routing.Messages == 0 || 2*c.Records > 5*r.ColdStart.Records || c.LostS >= 1 {
			t.Errorf("%s: %+v, and a cold start %+v", c.Event, c, r.ColdStart)
		}
		if once := c.Samples == 1; once != (c.Worst == c.Work) || c.Worst.Routing.Messages < c.Routing.Messages {
			t.Errorf("%s: the worst of %d is %+v, and the median %+v", c.Event, c.Samples, c.Worst, c.Work)
		}
	}
}

func TestSixtyInOneRoomStayQuiet(t *testing.T) {
	large(t)
	t.Parallel()
	if r := mustRun(t, Options{Topology: "clique:60", Pairs: 100}); r.Delivery != 1 || !r.Converged || r.IdleBytesPerNodeS > 10 {
		t.Errorf("got %+v", r)
	}
}

func TestRecordsOutliveAnyOneHome(t *testing.T) {
	large(t)
	t.Parallel()
	for id := 1; id <= 12; id++ {
		text := fmt.Sprintf("topology ring:12\nfanout 2\nkill %d\nsettle\nexpect delivered", id)
		if _, _, err := play(t, parse(t, text), Options{}); err != nil {
			t.Errorf("without station %d: %v", id, err)
		}
	}
}

func TestAnInterruptedRunReportsWhatItKnows(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, err := Run(ctx, Options{Topology: "ring:20", Progress: func(phase string, _ time.Duration) {
		if phase == "idle" {
			cancel()
		}
	}})
	if err != nil || !r.Interrupted || r.RoutesMean == 0 || r.Pairs != 0 {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestThePictureIsSVGWithEveryStation(t *testing.T) {
	var svg bytes.Buffer
	mustRun(t, Options{Topology: "tree:30", Fanout: 4, Pairs: 1, SVG: &svg})
	count := map[string]int{}
	for d := xml.NewDecoder(&svg); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if e, ok := token.(xml.StartElement); ok {
			count[e.Name.Local]++
		}
	}
	if count["circle"] != 30 || count["polyline"] != 2 {
		t.Errorf("the picture has %v", count)
	}
}

func TestMistakesInAScenarioNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"topology ring:4\n\njump 1":             `line 3: "jump" is not a word`,
		"topology ring:4\nkill 9":               `line 2: the topology has no station "9"`,
		"topology ring:4\nwait 5":               `line 2: "5" is not a time`,
		"topology ring:4\nloss 1 2 0.2":         "line 2: \"0.2\" needs a percent sign",
		"topology ring:4\nsettle\nfanout 4":     "line 3: fanout sets the mesh up",
		"topology ring:4\ncut 1 3":              "those two have no link",
		"topology ring:4\nexpect routes < 2":    `line 2, "expect routes < 2": it is 4`,
		"topology ring:4\nexpect delivery = 1%": "it is 0%",
		"settle":                                "there is no topology",
	} {
		file := t.TempDir() + "/s"
		if err := os.WriteFile(file, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Run(t.Context(), Options{Scenario: file}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

const sharedMaps = "../../../shared/topologies/"

func TestACommunityMapDeliversEveryPair(t *testing.T) {
	large(t)
	t.Parallel()
	file := sharedMaps + "freifunk-leipzig.json"
	if _, err := os.Stat(file); err != nil {
		t.Skip("the community maps are not beside this checkout")
	}
	if r := mustRun(t, Options{Topology: file, Lossless: true, Pairs: 500}); r.Delivery != 1 || r.StretchMean > 1.12 {
		t.Errorf("got %+v", r)
	}
	// Much of the traffic crosses one link that loses four frames in five, one way.
	if r := mustRun(t, Options{Topology: file, Seed: 4}); r.Delivery < 0.95 {
		t.Errorf("with its real loss, got %+v", r)
	}
}

// BenchmarkScale runs from a cold start to the report. Run one size at a time,
// since the memory is the process's peak: -bench Scale/geo:10000 -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	for _, spec := range []string{"geo:100", "geo:1000", "geo:10000"} {
		b.Run(spec, func(b *testing.B) {
			var r *Report
			var held runtime.MemStats
			for b.Loop() {
				held = runtime.MemStats{}
				r = mustRun(b, Options{Topology: spec, Progress: func(phase string, _ time.Duration) {
					if phase == "idle" && held.HeapAlloc == 0 {
						runtime.GC()
						runtime.ReadMemStats(&held)
					}
				}})
			}
			var peak runtime.MemStats
			runtime.ReadMemStats(&peak)
			b.ReportMetric(float64(peak.Sys)/(1<<20), "MiB")
			b.ReportMetric(float64(held.HeapAlloc)/1024/float64(r.Nodes), "KiB/station")
			b.ReportMetric(r.Delivery, "delivery")
			b.ReportMetric(r.StretchMean, "stretch")
			b.ReportMetric(r.RoutesMean, "routes")
			b.ReportMetric(float64(r.RecordsMax), "records-max")
			b.ReportMetric(r.IdleBytesPerNodeS, "idle-B/s")
		})
	}
}

func TestOneStartIsReadyAsSoonAndCountsItsLookups(t *testing.T) {
	opts := Options{Topology: "geo:60", Fanout: 4, Quick: true}
	two := mustRun(t, opts)
	opts.OneStart = true
	one := mustRun(t, opts)
	if !one.OneStart || two.OneStart || !one.Converged || one.Delivery != 1 || one.ReadyS != two.ReadyS ||
		one.ColdStart.Location.Messages <= two.ColdStart.Location.Messages {
		t.Errorf("one start gave\n%+v\nand two\n%+v", one, two)
	}
}

func TestNoCipherChangesOnlyWhatIsHeld(t *testing.T) {
	opts := Options{Topology: "geo:60", Fanout: 4, Quick: true, Radio: true}
	with := mustRun(t, opts)
	opts.NoCipher = true
	without := mustRun(t, opts)
	if with.NoCipher || !without.NoCipher || without.Holdings.Bytes.Mean >= with.Holdings.Bytes.Mean {
		t.Errorf("the report does not show it: %+v", without)
	}
	if without.NoCipher, without.Holdings = false, with.Holdings; !reflect.DeepEqual(with, without) {
		t.Errorf("the cipher gave\n%+v\nand none\n%+v", with, without)
	}
}

package topology

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func mustLoad(t testing.TB, spec string, seed uint64) *Graph {
	t.Helper()
	g, err := Load(spec, seed)
	if err != nil {
		t.Fatal(err)
	}
	checkValid(t, g)
	return g
}

func save(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "mesh")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// checkValid checks what Graph promises.
func checkValid(t testing.TB, g *Graph) {
	t.Helper()
	ids := map[uint32]bool{0: true}
	for _, n := range g.Nodes {
		if ids[uint32(n.ID)] {
			t.Fatalf("ID %d is zero or taken", n.ID)
		}
		ids[uint32(n.ID)] = true
	}
	pairs := map[[2]int]bool{}
	for _, l := range g.Links {
		pair := [2]int{min(l.A, l.B), max(l.A, l.B)}
		inRange := min(l.LossAB, l.LossBA, l.CostAB, l.CostBA) >= 0 && max(l.LossAB, l.LossBA) <= 1
		if l.A == l.B || pairs[pair] || pair[1] >= len(g.Nodes) || !inRange {
			t.Fatalf("bad link %+v", l)
		}
		pairs[pair] = true
	}
}

func describe(g *Graph) string {
	var parts []string
	for _, l := range g.Links {
		s := g.Nodes[l.A].Name + "-" + g.Nodes[l.B].Name
		if l.LossAB+l.LossBA > 0 {
			s += fmt.Sprintf(" loss %.3g/%.3g", l.LossAB, l.LossBA)
		}
		if l.CostAB+l.CostBA > 0 {
			s += fmt.Sprintf(" cost %.3g/%.3g", l.CostAB, l.CostBA)
		}
		if l.MbpsAB+l.MbpsBA > 0 {
			s += fmt.Sprintf(" rate %.3g/%.3g", l.MbpsAB, l.MbpsBA)
		}
		if l.DelayAB+l.DelayBA > 0 {
			s += fmt.Sprintf(" delay %v/%v", l.DelayAB, l.DelayBA)
		}
		parts = append(parts, s)
	}
	return strings.Join(parts, ", ")
}

func TestGenerators(t *testing.T) {
	for spec, want := range map[string]string{
		"line:1":   "",
		"line:3":   "1-2, 2-3",
		"ring:2":   "1-2",
		"ring:4":   "1-2, 2-3, 3-4, 4-1",
		"grid:3x2": "1-2, 1-4, 2-3, 2-5, 3-6, 4-5, 5-6",
		"tree:6":   "1-2, 1-3, 2-4, 2-5, 3-6",
		"clique:3": "1-2, 1-3, 2-3",
	} {
		if got := describe(mustLoad(t, spec, 1)); got != want {
			t.Errorf("%s: got %s, want %s", spec, got, want)
		}
	}
	for _, spec := range []string{"", "line:0", "ring:x", "grid:7", "grid:2000x2000", "geo:1000001", "clique:100000", "star:4", "geo:1,000", "geo:10,10", "geo:10,", "geo:1000000,100"} {
		if _, err := Load(spec, 1); err == nil {
			t.Errorf("%q was accepted", spec)
		}
	}
}

func TestGeoIsAUnitDiskGraphOfDegreeEight(t *testing.T) {
	degree := 0.0
	const draws = 20
	for seed := range uint64(draws) {
		g := mustLoad(t, "geo:400", seed)
		inRange := 0
		for i, a := range g.Nodes {
			for _, b := range g.Nodes[:i] {
				if math.Hypot(a.X-b.X, a.Y-b.Y) <= Range {
					inRange++
				}
			}
		}
		if _, components := g.Components(); inRange != len(g.Links) || components != 1 {
			t.Fatalf("seed %d: %d pairs in range; %s", seed, inRange, g.Summary())
		}
		if !reflect.DeepEqual(g, mustLoad(t, "geo:400", seed)) {
			t.Fatalf("seed %d does not replay", seed)
		}
		degree += 2 * float64(len(g.Links)) / float64(len(g.Nodes)) / draws
	}
	if math.Abs(degree-8) > 0.2 {
		t.Errorf("mean degree %.2f", degree)
	}
}

func TestACrowdHasTheDegreeAskedFor(t *testing.T) {
	g := mustLoad(t, "geo:1000,40", 1)
	if degree := 2 * float64(len(g.Links)) / float64(len(g.Nodes)); math.Abs(degree-40) > 1.5 {
		t.Errorf("mean degree %.2f", degree)
	}
	if !reflect.DeepEqual(mustLoad(t, "geo:100,8", 1), mustLoad(t, "geo:100", 1)) {
		t.Error("geo:100 is not geo:100,8")
	}
}

const slow = "1-2 rate 0.05/0.05 delay 150ms/150ms"

const lossy = "1-2 loss 0.25/0.25, 2-3"

var readable = map[string]string{
	"1,a b\na\u00a0b,2\n":                                      "1-a b, a b-2",
	"1 2\n2 3\n":                                               "1-2, 2-3",
	"# mesh\n\n1\t2 # first\n  2   3\n":                        "1-2, 2-3",
	"Our office mesh\n1 2\n2 3":                                "1-2, 2-3",
	"[Mesh]\n1.0, 2.0\n,\n2, 3\n":                              "1-2, 2-3",
	"1 2 {}\n2 3 {}\n":                                         "1-2, 2-3",
	"1 2 1,5\n2 3 2\n3 2 4\n":                                  "1-2 cost 1.5/1.5, 2-3 cost 2/4",
	"a b\nb c\n":                                               "a-b, b-c",
	"gw 1\n1 2\n":                                              "gw-1, 1-2",
	"Node #1,Town hall\n\"A, B\",Town hall\n":                  "Node #1-Town hall, A, B-Town hall",
	"source,target,loss\n1,2,0.25\n2,3,\n":                     lossy,
	"\ufeffSOURCE;Target;LOSS\r\n1;2;0,25\r\n;;\r\n2;3":        lossy,
	"Mesh, May\n\nTo\tNote\tFrom\tTQ\n2\t\t1\t75%\n3\tx\t2\n":  lossy,
	"sep=;\n\"a\";\"b\";\"loss\"\n\"1\";\"2\";\"0,25\"\n2;3\n": lossy,
	"from to loss_ab loss_ba\n1 2 0.1 0.2\n2 1 0.5 0.5\n":      "1-2 loss 0.1/0.2",

	"from to rate delay\n1 2 50kbit/s 150ms\n":            slow,
	"From;To;Rate (kbit/s);Latency [s]\n1;2;50;1,5E-01\n": slow,
	"from,to,rate_ab,delay_ba_ms\n1,2,2M,5\n":             "1-2 rate 2/0 delay 0s/5ms",
	"from,to,rate\n1,2,6\n2,1,2\n":                        "1-2 rate 6/2",

	`{"links": [{"source": 1, "target": 2, "rate": "50k", "delay": "150 ms"}]}`:                          slow,
	`{"links": [{"source": 1, "target": 2, "properties": {"bandwidth_mbit": 0.05, "latency_ms": 150}}]}`: slow,

	`{"links": [{"source": 1, "target": "2", "source_tq": 0.9, "target_tq": 0.5}]}`: "1-2 loss 0.1/0.5",
	`{"type": "NetworkGraph", "metric": "rxcost", "nodes": [{"id": "a", "local_addresses": ["a2"]}, {"id": "b"}],
	  "links": [{"source": "a", "target": "b", "cost": 256}, {"source": "b", "target": "a2", "cost": 512}]}`: "a-b cost 1/2",
	`{"type": "NetworkCollection", "collection": [{"metric": "ETX", "links": [{"source": 1, "target": 2, "cost": 1.5}]}]}`: "1-2 cost 1.5/1.5",
	meshviewer: "c04a00dd692a-60e327c75a2e loss 0/0.5",
}

const meshviewer = `{"timestamp": "2026-01-01T00:00:00+0000", "nodes": [
 {"node_id": "c04a00dd692a", "location": {"latitude": 60, "longitude": 10}},
 {"node_id": "60e327c75a2e", "location": {"latitude": 60, "longitude": 10.001}}],
 "links": [{"type": "wifi", "source": "c04a00dd692a", "target": "60e327c75a2e", "source_tq": 1, "target_tq": 0.5}]}`

func TestFiles(t *testing.T) {
	for text, want := range readable {
		g, err := Load(save(t, text), 1)
		if err != nil {
			t.Errorf("%q: %v", text, err)
		} else if got := describe(g); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestDegreesBecomeMetres(t *testing.T) {
	g := mustLoad(t, save(t, meshviewer), 1)
	if !g.Positioned || math.Abs(g.Nodes[1].X-55.6) > 0.1 {
		t.Errorf("got %+v", g)
	}
}

var refused = map[string]string{
	"target,loss\n2,0.5\n":               "line 1: the header names only one end",
	"":                                   "no nodes",
	"<html>":                             "unknown format (XML",
	"1 2\n3\n4 5\n":                      "line 2: a link needs two nodes",
	"1 2\n\n2 3 0.5\n":                   "line 3: \"0.5\" may be a cost",
	"1 2 x\n2 3\n":                       "line 1: the cost is",
	"1,2,1,5\n":                          "line 1: 4 cells and no header",
	"von;nach\n1;2\n":                    "line 1: this row may be a title",
	"from,to,loss\n1,2,0,5\n":            "line 2: 4 cells under a header of 3",
	"from,to,loss\n1,2,20\n":             "line 2: loss is \"20\"",
	"from,to,delay\n1,2,150\n":           "line 2: the delay is",
	"from,to,rate\n1,2,fast\n":           "line 2: \"fast\" is not a rate",
	"from,to,Rate (MB/s)\n1,2,3\n":       "is in bytes",
	"from,to,bandwidth_kBps\n1,2,3\n":    "is in bytes",
	"from,to,Delays\n1,2,20\n":           "with its unit",
	"from,to,rate,rate_kbps\n":           "line 1: two columns",
	"from;to;rate_kbps\n1;2;2.000\n":     "may mark thousands",
	"from,to,cost,weight\n":              "line 1: two columns",
	"from,to\n1,2\n\"3,4\n5,6\n":         "line 3: a quote",
	"1 2\nfrom to\n":                     "line 2: a header among",
	"1 a\x1b[2J\n":                       "line 1: the name \"a\\x1b[2J\" has a control",
	"{\n\"links\": [\n{]}":               "line 3: broken JSON",
	"{\"links\": [\n\n{\"source\": 1}]}": "line 3: a link lacks",
	"{\"links\": [\n7]}":                 "line 2: this entry has the wrong shape",
	`{"nodes": []}`:                      `no "links"`,
	`[{"source": 1}]`:                    "not an object",
	strings.Repeat("[", 100):             "limit of 64 levels",
}

func TestRefusalsNameTheLineAndTheCause(t *testing.T) {
	for text, want := range refused {
		if _, err := Load(save(t, text), 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	huge := save(t, "")
	if err := os.Truncate(huge, maxFileSize+1); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(huge, 1); err == nil || !strings.Contains(err.Error(), "limit of 256 MiB") {
		t.Errorf("huge file: %v", err)
	}
}

func TestQuirksAreMendedAndCounted(t *testing.T) {
	path := save(t, `{"nodes": [{"id": 0}, {"id": 5}, {"id": "5"}, {"id": 9}], "links": [
		{"source": 0, "target": 5}, {"source": "5", "target": 0}, {"source": 5, "target": 5}, {"source": "x", "target": 5}]}`)
	g := mustLoad(t, path, 1)
	want := "4 nodes, 2 links, 2 components; 1 duplicate node merged, 1 duplicate link merged, 1 self-link dropped, 1 unlisted node added"
	if g.Summary() != want {
		t.Errorf("got %s", g.Summary())
	}
	if other := mustLoad(t, path, 2); other.Nodes[1].ID != 5 || other.Nodes[0].ID == g.Nodes[0].ID {
		t.Errorf("the seed must decide the names that are no IDs, and only those: %v, %v", g.Nodes, other.Nodes)
	}
}

func TestCommunityMaps(t *testing.T) {
	const folder = "../../../shared/topologies"
	if _, err := os.Stat(folder); err != nil {
		t.Skip("the Freifunk maps are not beside this checkout")
	}
	// Counted by a separate script.
	for town, want := range map[string]string{
		"aachen":  "1972 nodes, 5164 links, 1 component",
		"altdorf": "660 nodes, 1348 links, 1 component",
		"berlin":  "761 nodes, 1123 links, 1 component",
		"leipzig": "210 nodes, 413 links, 1 component",
	} {
		if got := mustLoad(t, filepath.Join(folder, "freifunk-"+town+".json"), 1).Summary(); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %s, want %s", town, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, texts := range []map[string]string{readable, refused, refusedFormats} {
		for text := range texts {
			f.Add(text)
		}
	}
	for _, c := range dialects {
		f.Add(c[0])
	}
	f.Fuzz(func(t *testing.T, text string) {
		if g, err := parse(text, 1); err == nil {
			if checkValid(t, g); strings.ContainsAny(g.Summary(), "\n\x1b") {
				t.Fatalf("the summary is not one plain line: %q", g.Summary())
			}
		} else if strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Fatalf("the message is not one plain line: %q", err)
		}
	})
}

// The time per link should stay level as the size grows.
func BenchmarkLoad(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		var list, doc strings.Builder
		for i := range n {
			fmt.Fprintf(&list, "n%d,n%d\n", i, i+1)
			fmt.Fprintf(&doc, `{"source": %d, "target": %d},`, i, i+1)
		}
		for _, c := range [][2]string{
			{"csv", save(b, list.String())},
			{"json", save(b, `{"links": [`+strings.TrimSuffix(doc.String(), ",")+`]}`)},
			{"geo", fmt.Sprintf("geo:%d", n)},
		} {
			b.Run(fmt.Sprintf("%s/%d", c[0], n), func(b *testing.B) {
				for b.Loop() {
					if _, err := Load(c[1], 1); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

package sim

import (
	"math"
	"runtime"
	"testing"

	"github.com/shar-mesh/shar/testbed/internal/scenario"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// The oracle is the collector: what it frees when the stations die is what they held.
func TestHoldingsAddUpToTheLiveHeap(t *testing.T) {
	r, err := prepare(t.Context(), Options{Topology: "geo:200"}, &scenario.Script{})
	if err != nil {
		t.Fatal(err)
	}
	r.World.Protocol = world.SHAR(r.World.Fanout, nil) // whose stations share no ciphers
	r.coldStart()
	r.Sample(r.World.Pairs(100))
	live := r.Live()
	for _, i := range live {
		r.Station(i).Publish()
	}
	got, before := measureHoldings(r.World, live, r.Sizes()).Bytes.Mean, liveHeap()
	for _, i := range live {
		r.Kill(i)
	}
	want := (before - liveHeap()) / float64(len(live))
	if t.Logf("a station reports %.0f bytes, and frees %.0f", got, want); math.Abs(got-want) > 0.1*want {
		t.Error("they differ by over a tenth")
	}
	runtime.KeepAlive(r)
}

func TestTheHoldingsOfAFlatLine(t *testing.T) {
	h := mustRun(t, Options{Topology: "line:4", Quick: true}).Holdings
	got, sum := map[string]Spread{}, 0.0
	for _, p := range h.Parts {
		for name, n := range p.Entries {
			got[p.Part+" "+name] = n
		}
		sum += p.Bytes.Mean
	}
	for name, want := range map[string]Spread{
		"pf branches": {3, 3}, "cd routes": {4, 4}, "df routes": {4, 4}, "links linked": {1.5, 2}, "sessions nodes": {},
	} {
		if n, ok := got[name]; !ok || n != want {
			t.Errorf("%s: got %v, want %v", name, n, want)
		}
	}
	if h.Stations != 4 || sum != h.Bytes.Mean {
		t.Errorf("%d stations, whose parts have %v bytes of %v", h.Stations, sum, h.Bytes.Mean)
	}
}

func TestAStationAtRestKeepsNoBuffers(t *testing.T) {
	parts := map[string]Part{}
	for _, p := range mustRun(t, Options{Topology: "geo:100", Quick: true, Pairs: 1}).Holdings.Parts {
		parts[p.Part] = p
	}
	if each := parts["links"].Bytes.Mean / parts["links"].Entries["heard"].Mean; each > 4500 {
		t.Errorf("a link takes %.0f bytes", each)
	}
	if other := parts["other"].Bytes.Max; other > 5000 {
		t.Errorf("what is no table takes up to %d bytes", other)
	}
}

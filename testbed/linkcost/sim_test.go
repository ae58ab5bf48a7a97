package linkcost

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/host/wifi"
	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

var maps = flag.String("maps", "leipzig", "the community maps to measure, with commas between")

func settled(t *testing.T, g *topology.Graph) *world.World {
	w := world.New(t.Context(), world.Config{Graph: g, Protocol: world.SHAR(shar.DefaultFanout, nil), Fanout: shar.DefaultFanout, Seed: 1})
	w.StartAll()
	w.Settle()
	return w
}

// radio is the cost that the driver's statistics give, relative to a cable's.
func radio(mbps, e float64) float64 {
	return float64(wifi.Airtime(mbps, e)) / float64(link.CableCost*link.CostUnit)
}

// In a triangle, place 0 reaches place 2 directly or through place 1.
func TestMixedRates(t *testing.T) {
	const cable = 0 // Its driver reports nothing.
	for _, c := range []struct {
		name           string
		direct, detour float64
		hops           int
	}{
		{"two fast hops beat a slow one", radio(6, 0), radio(54, 0), 2},
		{"two clean hops beat a noisy one", radio(54, 0.7), radio(54, 0), 2},
		{"one fair hop beats two fast ones", radio(36, 0.1), radio(54, 0), 1},
		{"two cables beat a radio", radio(54, 0), cable, 2},
		{"a cable beats the fastest radios", cable, radio(866, 0), 1},
		// Plain 802.11s would rate the direct hop at 2698 µs and the detour at 3111.
		{"the retry limit tips the scale", radio(54, 0.875), radio(6, 0), 2},
	} {
		g, err := topology.Load("clique:3", 1)
		testenv.Check(t, err)
		for i := range g.Links {
			l := &g.Links[i]
			if l.CostAB = c.detour; l.A+l.B == 2 {
				l.CostAB = c.direct
			}
			l.CostBA = l.CostAB
		}
		w := settled(t, g)
		if there, back := w.Trace(0, 2), w.Trace(2, 0); len(there) != c.hops+1 || len(back) != c.hops+1 {
			t.Errorf("%s: the paths are %v and %v", c.name, there, back)
		}
	}
}

// byHopCount returns the chance that a packet from each place reaches dst, if every
// relay picks evenly among the neighbours that are fewest hops from it. It is kind
// to hop count: the routes are perfect, and cost no message that could be lost.
func byHopCount(w *world.World, dst int) []float64 {
	hops, chance := map[int]int{dst: 0}, make([]float64, w.Len())
	chance[dst] = 1
	for queue := []int{dst}; len(queue) > 0; queue = queue[1:] {
		at, sum, ways := queue[0], 0.0, 0.0
		for _, e := range w.Engine.Port(at).Edges() {
			switch n, seen := hops[e.To]; {
			case !w.Works(at, e.To):
			case !seen:
				hops[e.To], queue = hops[at]+1, append(queue, e.To)
			case n == hops[at]-1:
				sum, ways = sum+(1-e.Loss)*chance[e.To], ways+1
			}
		}
		if at != dst {
			chance[at] = sum / ways
		}
	}
	return chance
}

func TestDeliveryBeatsHopCount(t *testing.T) {
	if testing.Short() {
		t.Skip("it is too large for -short")
	}
	for name := range strings.SplitSeq(*maps, ",") {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join("../../../shared/topologies", "freifunk-"+name+".json")
			if _, err := os.Stat(path); err != nil {
				t.Skip("the community maps are not beside the clone")
			}
			g, err := topology.Load(path, 1)
			testenv.Check(t, err)
			w := settled(t, g)
			w.Run(time.Minute)
			pairs, plain := w.Pairs(2000), 0.0
			chances := map[int][]float64{}
			for _, p := range pairs {
				if chances[p[1]] == nil {
					chances[p[1]] = byHopCount(w, p[1])
				}
				plain += chances[p[1]][p[0]] / float64(len(pairs))
			}
			first := world.Sum(w.Sample(pairs).Flows, 0).Delivery()
			second := world.Sum(w.Sample(pairs).Flows, 0).Delivery()
			t.Logf("%d nodes: hop count delivers %.3f; SHAR %.3f of first packets, and %.3f of second ones", w.Len(), plain, first, second)
			if second <= plain {
				t.Error("link costs gain nothing over hop count")
			}
		})
	}
}

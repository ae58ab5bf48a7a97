package sim

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

var (
	soakFrom  = flag.Int("soak.from", 1, "the soak's first seed")
	soakSeeds = flag.Int("soak.seeds", 60, "how many seeds the soak runs")
)

// soakAir draws shared air and a mesh on it, which may be a room or a crowd.
func soakAir(r *rand.Rand, spec string) (_, settings string) {
	spec = []string{spec, spec, fmt.Sprint("clique:", 10+r.IntN(20)), fmt.Sprintf("geo:%d,%d", 25+r.IntN(20), 12+r.IntN(8))}[r.IntN(4)]
	return spec, "radio\n" + []string{"", "", "rate 6M", "rate 1M", "rate 250k", "delay 30ms"}[r.IntN(6)] + "\n" +
		[]string{"", "no-driver-stats", "looks-like cable"}[r.IntN(3)] + "\nqueue " + []string{"fq", "fifo"}[r.IntN(2)]
}

// soakHubs draws a mesh in which up to three stations have a link to about half of the others.
func soakHubs(r *rand.Rand) string {
	var b strings.Builder
	n, hubs := 30+r.IntN(20), 1+r.IntN(3)
	ids := r.Perm(n)
	for i := 1; i < n; i++ {
		parent := r.IntN(i)
		fmt.Fprintln(&b, "link", ids[i]+1, ids[parent]+1)
		for hub := range min(hubs, i) {
			if hub != parent && r.IntN(2) == 0 {
				fmt.Fprintln(&b, "link", ids[i]+1, ids[hub]+1)
			}
		}
	}
	return b.String()
}

// soakScript draws a small mesh and a schedule of overlapping faults. Some cuts
// and deaths are left standing at the end; loss and sleep are not.
func soakScript(t *testing.T, seed int) string {
	t.Helper()
	r := rand.New(rand.NewPCG(uint64(seed), 7))
	spec := []string{
		fmt.Sprint("geo:", 8+r.IntN(20)), fmt.Sprintf("grid:%dx%d", 3+r.IntN(5), 2+r.IntN(3)),
		fmt.Sprint("ring:", 4+r.IntN(24)), fmt.Sprint("tree:", 4+r.IntN(28)),
	}[r.IntN(4)]
	// Every second seed is on shared air, and lazy as the daemon is.
	onAir, settings, kinds := seed%2 == 0, "", 14
	if onAir {
		spec, settings = soakAir(r, spec)
		kinds = 18
	}
	// One seed in seven has paths long enough to be abridged, and one has hubs.
	if seed%7 == 0 {
		spec = []string{fmt.Sprint("ring:", 30+r.IntN(20)), fmt.Sprintf("grid:%dx2", 15+r.IntN(10))}[r.IntN(2)]
	}
	mesh := "topology " + spec
	g, err := topology.Load(spec, uint64(seed))
	if err != nil {
		t.Fatal(err)
	}
	if seed%7 == 3 {
		spec, mesh = "", soakHubs(r)
		g = parse(t, mesh).Graph
	}
	var b strings.Builder
	say := func(format string, v ...any) { fmt.Fprintf(&b, format+"\n", v...) }
	say("%s\nseed %d\nfanout %d\n%s", mesh, seed, 2+r.IntN(3), settings)
	eager := !onAir && seed%8 != 1
	if eager {
		say("eager")
	}
	node := func() string { return g.Nodes[r.IntN(len(g.Nodes))].Name }
	moved := false // from then on the links are no longer the graph's
	var frozen []string
	for range 3 + r.IntN(10) {
		kind := r.IntN(kinds)
		onLink := kind < 4 || kind == 14
		if onLink && (moved || len(g.Links) == 0) {
			continue
		}
		var a, z string
		if onLink {
			l := g.Links[r.IntN(len(g.Links))]
			a, z = g.Nodes[l.A].Name, g.Nodes[l.B].Name
		}
		switch kind {
		case 0, 1:
			say("cut %s %s", a, z)
		case 2:
			say("cut %s > %s", a, z)
		case 3:
			say("loss %s %s %d%%", a, z, 20+r.IntN(70))
		case 4:
			say("loss all %d%%\nscramble %d%% %dms", r.IntN(30), r.IntN(20), r.IntN(30))
		case 5:
			say("split")
		case 6:
			say("heal all")
		case 7:
			say("%s %s", []string{"kill", "stop"}[r.IntN(2)], node())
		case 8, 9:
			say("start %s", node())
		case 10:
			frozen = append(frozen, node())
			say("freeze %s", frozen[len(frozen)-1])
		case 11:
			if g.Positioned {
				moved = true
				say("move %s near %s", node(), node())
			}
		case 12:
			say("send %s %s 5/s", node(), node())
		case 13:
			if strings.HasPrefix(spec, "geo") {
				moved = true
				say("walk 10m/s\nwait %ds\nwalk 0", 1+r.IntN(5))
			}
		case 14:
			say("speed %s %s %dk %dms", a, z, 100+r.IntN(2000), r.IntN(100))
		case 15, 16:
			say("stall %s %dms", node(), 100+r.IntN(3000))
		case 17:
			say("send random 4 5/s")
		}
		say("wait %dms", r.IntN([]int{10, 400, 3000, 25000}[r.IntN(4)]))
	}
	for _, name := range frozen {
		say("thaw %s%s", name, []string{"", " paused"}[r.IntN(2)])
	}
	say("loss all 0%%\nscramble 0%% 0s\nexpect doubled = 0")
	// A link that was lossy keeps its cost until it is next measured.
	say("wait 4m\nsettle\nexpect twins = 0")
	if eager {
		say("expect oracle")
	}
	// Faults that overlap can cost a location one copy: see docs/protocol.md.
	say("expect top-copies >= 2")
	if seed%7 == 0 && (strings.Contains(settings, "250k") || strings.Contains(settings, "delay")) {
		return b.String() // a lookup over so many such hops outlasts the 2.7 s that a first packet waits
	}
	say("expect delivered")
	// Flows must then lose nothing, also while a radio stalls.
	say("send random 3 2/s\nwait 15s\nmark\nwait 1s")
	if onAir {
		say("stall any %dms", 100+r.IntN(900))
	}
	say("wait 5s\nexpect lost = 0s\nexpect doubled = 0")
	return b.String()
}

// checkLateDelivery is for meshes where a first packet gives up before its lookup is answered.
// A later one must arrive.
func checkLateDelivery(w *world.World) error {
	for _, p := range w.Pairs(10) {
		flow := w.Send(p[0], w.ID(p[1]), 5*time.Second)
		w.Run(time.Minute)
		if w.StopFlows(); world.Sum([]*world.Flow{flow}, 0).Delivered == 0 {
			return fmt.Errorf("nothing from %v reached %v in a minute", w.ID(p[0]), w.ID(p[1]))
		}
	}
	return nil
}

// TestSoak prints the script of a seed that fails, which `shard sim --scenario`
// replays. The full run is: go test ./testbed/sim -run Soak -soak.seeds 10000.
func TestSoak(t *testing.T) {
	for seed := *soakFrom; seed < *soakFrom+*soakSeeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			if t.Parallel(); seed >= *soakFrom+3 {
				large(t)
			}
			text := soakScript(t, seed)
			r, _, err := play(t, parse(t, text), Options{})
			if err == nil {
				err = r.CheckRoutes()
			}
			if err == nil && !strings.Contains(text, "expect delivered") {
				err = checkLateDelivery(r.World)
			}
			if err != nil {
				t.Fatalf("%v\n%s", err, text)
			}
			if err := r.CheckCopies(); err != nil {
				t.Log(err)
			}
		})
	}
}

package rival

import (
	"math"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

// mesh is a world whose nodes a test can see. In all but geo, place i has the ID i+1.
type mesh[T any] struct {
	*world.World
	nodes map[int]T
}

func start[T any](t *testing.T, spec string, protocol world.Protocol, radio *engine.Radio) mesh[T] {
	t.Helper()
	g, err := topology.Load(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	m := mesh[T]{nodes: map[int]T{}}
	m.World = world.New(t.Context(), world.Config{Graph: g, Seed: 1, Periodic: true, Radio: radio, Protocol: func(s world.Setup) world.Node {
		n := protocol(s)
		m.nodes[s.Port.Index()], _ = n.(T)
		return n
	}})
	m.StartAll()
	m.Run(70 * time.Second)
	return m
}

func (m mesh[T]) hops(from int, to shar.ID) int {
	f := m.Send(from, to, 0)
	m.Run(time.Second)
	return f.Packets[0].Hops
}

func TestEachDeliversEveryPairAndRepairs(t *testing.T) {
	for name, protocol := range map[string]world.Protocol{
		"batman": BATMAN, "hsr": HSR, "hwmp rann": HWMP(HWMPConfig{}), "hwmp preq": HWMP(HWMPConfig{Root: RootPREQ}),
		"hwmp on demand": HWMP(HWMPConfig{Root: RootNone}), "hwmp tree": HWMP(HWMPConfig{TreeOnly: true}),
		"m-hwmp tree": HWMP(HWMPConfig{MultiRoot: true, Attempts: 7, TreeOnly: true}),
	} {
		for _, radio := range []*engine.Radio{nil, &engine.DefaultRadio} {
			m := start[any](t, "grid:5x4", protocol, radio)
			check := func(when string) {
				if s := m.Sample(m.Pairs(100)); len(s.Missed) > 0 {
					t.Errorf("%s, radio %v: %d packets were lost %s", name, radio != nil, len(s.Missed), when)
				}
			}
			check("at first")
			m.Kill(0) // the lowest ID is HSR's top, and often a root
			m.SetCut(7, 12, true)
			m.Run(time.Minute)
			m.Sample(m.Pairs(400)) // HSR forgets an old address only by using it
			m.Run(10 * time.Second)
			check("after a death and a cut")
		}
	}
}

func TestBATMANAvoidsAOneWayLinkAndPurgesTheDead(t *testing.T) {
	m := start[*batman](t, "ring:5", BATMAN, nil)
	if got := m.hops(0, 2); got != 1 {
		t.Errorf("a neighbour is %d hops away", got)
	}
	// Two clean hops cost one hop penalty: 255 becomes 245.
	if o := m.nodes[0].origins[m.nodes[0].entry(3).number]; o.tq > tqMax-hopPenalty || o.tq <= tqMax-2*hopPenalty {
		t.Errorf("TQ over two hops is %d", o.tq)
	}
	m.Edit(0, 1, func(e *engine.Edge) { e.Cut = true })
	m.Run(70 * time.Second)
	if got := m.hops(0, 2); got != 4 {
		t.Errorf("past a link that is only heard, it took %d hops", got)
	}
	m.Kill(2)
	if m.Run(purgeAfter + 20*time.Second); m.nodes[0].router(3) != nil {
		t.Error("the dead originator keeps its route")
	}
}

func TestHWMPStartsByTheRootAndThenGoesDirect(t *testing.T) {
	m := start[*hwmp](t, "ring:12", HWMP(HWMPConfig{}), nil)
	root := int(m.nodes[0].tree.main.root) - 1
	from, to := (root+5)%12, shar.ID((root+7)%12+1)
	if first, second := m.hops(from, to), m.hops(from, to); first != 10 || second != 2 {
		t.Errorf("the first packet took %d hops and the second %d", first, second)
	}
	if m.Run(2 * pathLifetime); m.hops(from, to) != 10 {
		t.Error("the direct path has not expired")
	}
}

func TestTheViceRootIsFarthestAndTakesOver(t *testing.T) {
	m := start[*hwmp](t, "ring:12", HWMP(HWMPConfig{MultiRoot: true, Attempts: 1, TreeOnly: true}), nil)
	main, vice := int(m.nodes[0].tree.main.root)-1, int(m.nodes[0].tree.vice.root)-1
	if vice != (main+6)%12 {
		t.Fatalf("the roots are at %d and %d", main, vice)
	}
	if a, b := m.nodes[(main+1)%12].tree.home, m.nodes[(vice+1)%12].tree.home; a != m.ID(main) || b != m.ID(vice) {
		t.Errorf("the roots' neighbours registered with %v and %v", a, b)
	}
	m.Kill(main)
	m.Run(rootLost + announceEvery/2)
	if tree := m.nodes[(main+1)%12].tree; tree.main.root != m.ID(vice) || tree.vice.root == 0 {
		t.Errorf("after the main root's death the roots are %v and %v", tree.main.root, tree.vice.root)
	}
}

func TestHSRGoesByWayOfTheHeads(t *testing.T) {
	m := start[*hsr](t, "geo:60", HSR, nil)
	top := m.nodes[0].hid[len(m.nodes[0].hid)-1]
	for i, n := range m.nodes {
		if len(n.hid) < 3 || n.hid[len(n.hid)-1] != top || n.hid[1] != n.ID && n.levels[0].state(n.hid[1]) == nil {
			t.Fatalf("node %d has the address %v under the top %v", i, n.hid, top)
		}
	}
	if s := m.Sample(m.Pairs(200)); s.Stretch[len(s.Stretch)/2] < 1.2 {
		t.Errorf("the median stretch is only %.2f", s.Stretch[len(s.Stretch)/2])
	}
}

// relay passes each frame to the next place, and counts the frames that end here.
type relay struct {
	world.Node
	port    *engine.Port
	arrived *int
}

func (r relay) Tick(time.Duration) time.Duration { return 0 }
func (r relay) Work() *world.Work                { return &world.Work{} }
func (r relay) Receive(_ time.Duration, _ int, frame []byte) {
	if next := r.port.Index() + 1; r.port.Edge(next) != nil {
		r.port.Unicast(next, frame, true)
	} else {
		*r.arrived++
	}
}

// Wang and Cai's figure 1, by their formula and by counting in the radio model.
func TestARetryLimitReversesWhichPathIsBetter(t *testing.T) {
	for _, c := range []struct {
		links              []float64
		unlimited, limited float64
	}{{[]float64{1, 1, 0.2}, 7, 11}, {[]float64{0.2, 1, 1, 1}, 8, 8}} {
		e := engine.New(len(c.links)+1, 1, &engine.Radio{Mbps: 24, Attempts: 2})
		var unlimited, limited float64
		arrived, attempts := 0, uint64(0)
		for i, p := range c.links {
			unlimited, limited = Transmissions(unlimited, p, 0), Transmissions(limited, p, 2)
			e.Port(i).Connect(i + 1).Loss = 1 - p
			e.Port(i + 1).Attach(relay{port: e.Port(i + 1), arrived: &arrived})
		}
		e.Port(0).Attach(relay{})
		for range 20000 {
			e.Port(0).Do(func(time.Duration) { e.Port(0).Unicast(1, []byte{1}, true) })
			e.Run(10 * time.Millisecond)
		}
		for i := range c.links {
			attempts += e.Port(i).Frames
		}
		counted := float64(attempts) / float64(arrived)
		if unlimited != c.unlimited || math.Round(limited) != c.limited || math.Abs(counted-limited) > 0.25 {
			t.Errorf("%v: %.2f with no limit, %.2f with two attempts, and %.2f counted", c.links, unlimited, limited, counted)
		}
	}
}

func TestNeighborsShareTheAir(t *testing.T) {
	// 1,000 bytes take 1 ms, and each of two senders offers 300 such frames at once.
	e, arrived := engine.New(3, 1, &engine.Radio{Mbps: 8, Attempts: 1, Queue: engine.FIFO}), 0
	e.Port(2).Attach(relay{port: e.Port(2), arrived: &arrived})
	for i := range 2 {
		e.Port(i).Connect(2)
		e.Port(2).Connect(i)
		e.Port(i).Attach(relay{})
		e.Port(i).Do(func(time.Duration) {
			for range 300 {
				e.Port(i).Unicast(2, make([]byte, 1000), true)
			}
		})
	}
	if e.Run(50 * time.Millisecond); arrived < 45 || arrived > 50 {
		t.Errorf("%d frames arrived in 50 ms", arrived)
	}
	if e.Run(time.Second); arrived != 512 {
		t.Errorf("%d frames came through two queues of 256", arrived)
	}
}

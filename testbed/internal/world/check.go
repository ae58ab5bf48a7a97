package world

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/testbed/internal/oracle"
	"github.com/shar-mesh/shar/testbed/internal/reach"
)

// smallCrowd is the most stations that one hears without being in a crowd.
const smallCrowd = 12

// routable reports whether routes may use a link. Outside a crowd they must use any that
// works. Inside one the stations choose, and CheckDelivery tells if they chose too few.
func (w *World) routable(a, b int) bool {
	if !w.Works(a, b) {
		return false
	}
	inCrowd := func(i int) bool {
		heard := 0
		for _, e := range w.Engine.Port(i).Edges() {
			if w.Running(e.To) && carries(w.Engine.Port(e.To).Edge(i)) {
				heard++
			}
		}
		return heard > smallCrowd
	}
	return (!inCrowd(a) && !inCrowd(b)) || slices.ContainsFunc(w.Station(a).Links.Neighbors(0), func(n link.Neighbor) bool {
		return n.Adjacent && n.Station == w.Station(b).Self()
	})
}

// truth returns the graph of the running stations, as the oracle takes it.
func (w *World) truth() oracle.Graph {
	g := oracle.Graph{}
	for _, i := range w.Live() {
		links := map[uint32]int{}
		for _, e := range w.Engine.Port(i).Edges() {
			if w.routable(i, e.To) {
				links[uint32(w.ID(e.To))] = max(int(math.Round(cmp.Or(e.Cost, 1)*link.CableCost)), 1)
			}
		}
		g[uint32(w.ID(i))] = links
	}
	return g
}

// CheckOracle compares every station with the state that the oracle works out
// from the graph. It holds for a quiet, lossless mesh with laziness off.
func (w *World) CheckOracle() error {
	g := w.truth()
	want := oracle.Solve(g, uint32(w.Fanout))
	for _, i := range w.Live() {
		if err := w.compare(i, want[uint32(w.ID(i))]); err != nil {
			return fmt.Errorf("station %v: %w", w.ID(i), err)
		}
	}
	return w.CheckRoutes()
}

func (w *World) compare(i int, want *oracle.Station) error {
	s := w.Station(i)
	if !slices.EqualFunc(s.HID(), want.HID, func(a shar.ID, b uint32) bool { return uint32(a) == b }) {
		return fmt.Errorf("its HID is %v, and the oracle's %v", s.HID(), want.HID)
	}
	clusterOf := func(c shar.Cluster) oracle.Cluster { return oracle.Cluster{Level: c.Level, Head: uint32(c.Head)} }
	members := map[oracle.Cluster]bool{}
	for _, c := range s.Place().Members {
		members[clusterOf(c)] = true
	}
	if !maps.Equal(members, want.Members) {
		return fmt.Errorf("it is a member of %v, and the oracle has %v", members, want.Members)
	}
	for level, cost := range want.Heads {
		if got, _ := s.HeadCost(level); int(got) != cost {
			return fmt.Errorf("its path to its level-%d head costs %d, and the oracle's %d", level, got, cost)
		}
	}
	routes := s.Routes()
	for _, r := range routes {
		cost, expected := want.Routes[oracle.Pair{Cluster: clusterOf(r.Cluster), Sub: uint32(r.Subcluster.ID)}]
		if !expected || cost != int(r.Cost) {
			return fmt.Errorf("its route to %v in %v costs %d; the oracle has %d (expected: %v)", r.Subcluster.ID, r.Cluster, r.Cost, cost, expected)
		}
	}
	if len(routes) != len(want.Routes) {
		return fmt.Errorf("it has %d routes, and the oracle %d", len(routes), len(want.Routes))
	}
	return nil
}

// CheckRoutes checks that every route runs over links that work, to a subcluster
// whose head, or that one's deputy, is alive and in reach. Where a path is abridged, there
// must be a way of no more hops than it claims. It holds for any quiet mesh.
func (w *World) CheckRoutes() error {
	ruler := reach.NewRuler(w.adjacency())
	placeOf, headOf := map[shar.Station]int{}, map[shar.Station]int{}
	for _, i := range w.Live() {
		placeOf[w.Station(i).Self()], headOf[w.Station(i).HeadName()] = i, i
	}
	for _, i := range w.Live() {
		for _, r := range w.Station(i).Routes() {
			heads := headOf
			if r.Cluster.Level == 0 {
				heads = placeOf
			}
			if head, alive := heads[r.Subcluster]; !alive || !w.Connected(i, head) {
				return fmt.Errorf("station %v keeps a route to %v, which is dead or out of reach", w.ID(i), r.Subcluster.ID)
			}
			at, hops := i, 0
			for _, s := range r.Path {
				if hops++; s.ID == 0 {
					continue
				}
				next, alive := placeOf[s]
				if !alive || !w.Connected(at, next) || (!w.Works(at, next) && ruler.Hops(at, next) > hops) {
					return fmt.Errorf("station %v routes to %v over the dead link from %v to %v (hops: %d)", w.ID(i), r.Subcluster.ID, w.ID(at), s.ID, hops)
				}
				at, hops = next, 0
			}
		}
	}
	return nil
}

// FewestCopies finds the running station with the fewest top copies of its location
// that are current, at a home, and in its reach.
func (w *World) FewestCopies() (fewest int, of shar.ID) {
	live := w.Live()
	for _, i := range live {
		owner := w.Station(i)
		kept := map[int]bool{}
		for _, j := range live {
			if copies, hid := w.Station(j).TopCopies(owner.Self()); hid.Equal(owner.HID()) && w.Connected(i, j) {
				for _, n := range copies {
					kept[n] = true
				}
			}
		}
		if of == 0 || len(kept) < fewest {
			fewest, of = len(kept), w.ID(i)
		}
	}
	return fewest, of
}

// CheckCopies fails unless every location has all three.
func (w *World) CheckCopies() error {
	if n, of := w.FewestCopies(); of != 0 && n < 3 {
		return fmt.Errorf("the location of %v has %d of its 3 top copies", of, n)
	}
	return nil
}

// inTurnBelow is the rate under which a few first packets a second can fill the air around a hub.
// The check is of routes and not of capacity, so there each packet waits for the last.
const inTurnBelow = 1

// CheckDelivery sends a packet between connected pairs, all of them or a sample,
// and to each place that is dead or out of reach, whose packet must come back.
func (w *World) CheckDelivery(limit int) error {
	mbps, _ := w.slowest()
	if s := w.sample(w.Pairs(limit), w.Radio != nil && mbps < inTurnBelow); len(s.Missed) > 0 {
		f := s.Missed[0]
		return fmt.Errorf("%d of %d packets were not delivered, such as the one from %v to %v", len(s.Missed), len(s.Flows), w.ID(f.From), f.dst)
	}
	var flows []*Flow
	live := w.Live()
	for i := 0; i < w.Len() && len(live) > 0 && len(flows) < limit; i++ {
		from := live[w.Rand.IntN(len(live))]
		if !slices.ContainsFunc(live, func(j int) bool { return w.ID(j) == w.ID(i) && w.Connected(from, j) }) {
			flows = append(flows, w.send(from, i, w.ID(i), 0))
			w.Run(max(step, w.timeFor(50_000))) // the search for each goes on until its error
		}
	}
	w.Run(w.linger())
	for _, f := range flows {
		if f.Packets[0].BouncedAt == 0 {
			return fmt.Errorf("%v was not told that %v is out of reach", w.ID(f.From), f.dst)
		}
	}
	return nil
}

// Trace returns the places that a packet passes between two SHAR stations, ends
// included, as `shard trace` finds them. It returns nil if the trace fails.
func (w *World) Trace(from, to int) []int {
	path := []int{from}
	for at := from; at != to; path = append(path, at) {
		var echo *session.Echo
		w.Engine.Port(from).Do(func(now time.Duration) {
			w.Station(from).Call(now, w.ID(to), len(path), func(e session.Echo) { echo = &e })
		})
		for waited := time.Duration(0); echo == nil && waited < 2*Linger; waited += step {
			w.Run(step)
		}
		if echo == nil || echo.From == nil || len(path) > w.Len() {
			return nil
		}
		at = slices.IndexFunc(w.places, func(p place) bool { return p.id == echo.From[0] })
	}
	return path
}

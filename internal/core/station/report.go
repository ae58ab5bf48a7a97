package station

import (
	"cmp"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/pathfind"
)

// Self returns the station's ID and life.
func (s *Station) Self() shar.Station { return s.self }

// HID returns the station's address. The caller must not change it.
func (s *Station) HID() shar.HID { return s.cf.Place().HID }

// Place returns the station's clusters.
func (s *Station) Place() clusterform.Place { return s.cf.Place() }

// Rank returns the number of levels at which the station is a head.
func (s *Station) Rank() int {
	if s.duplicate.yielded {
		return 0
	}
	return s.self.ID.Rank(s.cfg.Fanout)
}

// Subclusters lists those of a cluster that the station is a member of.
func (s *Station) Subclusters(c shar.Cluster) []shar.Station { return s.cd.Subclusters(c) }

// Route is one of CD's routes.
type Route struct {
	Cluster    shar.Cluster
	Subcluster shar.Station
	Cost       pathfind.Cost
	// Path ends at the representative. It is empty if that is this station. Where it
	// is abridged, it has zeros.
	Path []shar.Station
}

// Routes lists the station's routes, by level, cluster and subcluster.
func (s *Station) Routes() []Route {
	var routes []Route
	for _, r := range s.cd.Routes() {
		if cost := s.pf.Cost(r.Path); cost != pathfind.Gone {
			routes = append(routes, Route{r.Cluster, r.Subcluster, cost, s.pf.Stations(r.Path)})
		}
	}
	slices.SortFunc(routes, func(a, b Route) int {
		return cmp.Or(a.Cluster.Level-b.Cluster.Level, cmp.Compare(a.Cluster.Head, b.Cluster.Head), a.Subcluster.Compare(b.Subcluster))
	})
	return routes
}

// HeadCost returns the cost of the path to the head chosen at a level, if there is one.
func (s *Station) HeadCost(level int) (pathfind.Cost, bool) {
	path, ok := s.cf.Path(level)
	return s.pf.Cost(path), ok
}

// Sizes says how much the station holds.
type Sizes struct{ Routes, Fragments, Records, Sessions int }

// Sizes counts CD's routes, the fragments of PF's own tree, the records that LS
// holds, mirrors included, and the nodes that there is a session with. It does not allocate,
// since a simulation asks all its stations at once.
func (s *Station) Sizes() Sizes {
	_, routes := s.cd.Held()
	return Sizes{routes, s.pf.TreeSize(), s.ls.Records(), s.sessions.Count()}
}

// Totals returns the counts of the station and its data path. Any goroutine may
// call it.
func (s *Station) Totals() tally.Totals { return s.Plane.Totals() }

// NameOf returns the name of a neighbour, or of a node that there is a session
// with, or "".
func (s *Station) NameOf(id shar.ID) string {
	if id == s.self.ID {
		return s.cfg.Name
	}
	return cmp.Or(s.sessions.NameOf(id), s.Links.NameOf(id))
}

// HasSession reports whether there are keys to send to a node with. They are put aside when it
// stops answering, or after two idle minutes.
func (s *Station) HasSession(id shar.ID) bool { return s.sessions.Has(id) }

// Count returns one of the station's own counts, more cheaply than Totals.
func (s *Station) Count(c tally.Counter) uint64 { return s.worker.Tally.Get(c) }

// TopCopies lists those of another station's location that LS keeps here.
func (s *Station) TopCopies(owner shar.Station) ([]int, shar.HID) { return s.ls.TopCopies(owner) }

// Homes returns where LS keeps the station's location.
func (s *Station) Homes() (near, top []shar.HID) { return s.ls.Homes() }

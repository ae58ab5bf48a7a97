package station

import (
	"reflect"

	"github.com/shar-mesh/shar/internal/core/footprint"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
)

// Holding is what one part of a station holds.
type Holding struct {
	Part    string
	Entries map[string]int
	Bytes   int
}

// Holdings lists all that the station holds, always in the same parts. It reads every
// object, which takes about a millisecond for each 100 kB.
func (s *Station) Holdings() []Holding {
	table := s.Plane.FIB()
	if s.stale {
		// The simulator publishes a table only when a packet needs it.
		table = s.buildFIB()
	}
	var list []Holding
	owners := map[reflect.Type]int{}
	part := func(name string, entries map[string]int, roots ...any) {
		for _, root := range roots {
			owners[reflect.TypeOf(root)] = len(list)
		}
		list = append(list, Holding{Part: name, Entries: entries})
	}
	offered := func(offers, routes int) map[string]int { return map[string]int{"offers": offers, "routes": routes} }
	paths, branches, fragments := s.pf.Held()
	heard, linked := s.Links.Held()
	part("pf", map[string]int{"paths": paths, "branches": branches, "fragments": fragments}, s.pf)
	part("cf", offered(s.cf.Held()), s.cf)
	part("cd", offered(s.cd.Held()), s.cd)
	part("df", map[string]int{"routes": table.Table.Len()}, table)
	part("ls", map[string]int{"records": s.ls.Records()}, s.ls)
	part("links", map[string]int{"heard": heard, "linked": linked}, s.Links, (*link.Adjacency)(nil))
	part("sessions", map[string]int{"nodes": s.sessions.Count()}, s.sessions, (*plane.Session)(nil))
	part("other", map[string]int{}, s, (*linkHandler)(s), s.Plane, s.worker, s.Links.Tally, s.trust, s.Links.Rand)
	for _, outside := range []any{s.cfg.Host, s.cfg.Log, s.cfg.Entropy} {
		owners[reflect.TypeOf(outside)] = footprint.Nobody
	}
	for i, bytes := range footprint.Measure(len(list), owners, s, table) {
		list[i].Bytes = bytes
	}
	return list
}

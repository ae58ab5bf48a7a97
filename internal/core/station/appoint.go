package station

import (
	"slices"

	"github.com/shar-mesh/shar"
)

// lowestDeputyRank is the lowest rank from which every station has a route to a head's highest
// cluster: that is a subcluster of the top, or of a cluster that holds the whole mesh.
func (s *Station) lowestDeputyRank() int {
	hid := s.HID()
	level := len(hid) - 1
	for level > 1 && !slices.ContainsFunc(s.cd.Subclusters(hid.Cluster(level)), func(sub shar.Station) bool { return sub.ID != hid[level] }) {
		level--
	}
	return max(level, 1)
}

// seenByAll reports whether the station is a head of such a rank.
func (s *Station) seenByAll() bool {
	rank := s.HeadName().ID.Rank(s.cfg.Fanout)
	return rank > 0 && !s.duplicate.yielded && len(s.HID()) == s.cf.Place().Top+1 && rank >= s.lowestDeputyRank()
}

// reviewDeputy keeps a deputy for as long as the station needs one.
func (s *Station) reviewDeputy() {
	var best shar.Station
	if !s.cfg.Eager && s.placeAt == 0 && s.seenByAll() {
		best = s.bestDeputy()
	}
	if best == s.deputy.appointed {
		return
	}
	for l, n := range s.neighbors {
		switch {
		case n.station.ID == 0:
		case n.station == best:
			s.sendRouting(l, s.w.Appointment(s.HeadName()))
		case n.station == s.deputy.appointed:
			s.sendRouting(l, s.w.Appointment(shar.Station{}))
		}
	}
	s.deputy.appointed = best
}

// bestDeputy returns the neighbour, no head itself, that offers the most paths that avoid us. It is the
// least likely to be cut off when we go. The present one counts double, and any member of our level-0
// cluster comes before the others.
func (s *Station) bestDeputy() (best shar.Station) {
	paths, most, inside := make([]int, len(s.neighbors)), 0, false
	for _, path := range s.pf.Offered() {
		paths[s.pf.Link(path)]++
	}
	members := s.cd.Subclusters(s.HID().Cluster(0))
	for l, n := range s.neighbors {
		if paths[l] <= 1 || n.station.ID.Rank(s.cfg.Fanout) > 0 { // the link itself is one
			continue
		}
		if n.station == s.deputy.appointed {
			paths[l] *= 2
		}
		if member := slices.Contains(members, n.station); (member && !inside) || (member == inside && paths[l] > most) {
			best, most, inside = n.station, paths[l], member
		}
	}
	return best
}

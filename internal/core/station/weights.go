package station

import (
	"cmp"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/locserver"
)

// Every subcluster would get the same share of LS's records, and a station alone in a small
// cluster of a small cluster would hold thousands. So the head of a small cluster says how small.
// It judges once its view has been still for weighAfter and weighDelays queueing delays.
const weighAfter, weighDelays = 200 * time.Millisecond, 8

// reviewWeights weighs the clusters that this station heads. Word of an older release in one
// goes up at once, since that one picks homes without weights. Its neighbours speak for it, because
// it may find no cluster until paths are whole.
func (s *Station) reviewWeights() {
	own := clusterform.FullWeight
	if slices.ContainsFunc(s.neighbors, func(n neighbor) bool { return n.older }) {
		own = 0
	}
	s.cf.SetWeight(0, own)
	if s.weighAt != 0 {
		s.weighAt = max(s.weighAt, s.deputy.reviewAt) // a new deputy's view is not to be trusted yet
	}
	settled := pace.Due(s.weighAt, s.now)
	if settled {
		s.weighAt = 0
	}
	for level := range s.HeadName().ID.Rank(s.cfg.Fanout) {
		size, known := s.sizeOf(shar.Cluster{Level: level, Head: s.HeadName().ID})
		switch weight := s.cf.Weight(level + 1); {
		case !known:
			s.cf.SetWeight(level+1, 0)
		case settled:
			s.cf.SetWeight(level+1, weigh(size, max(s.cfg.Fanout/4, 2), weight))
		}
	}
}

// inheritWeights gives a deputy its head's weights, as far as it knows them, so that no records move.
func (s *Station) inheritWeights(head shar.Station) {
	for level := range head.ID.Rank(s.cfg.Fanout) {
		s.cf.SetWeight(level+1, cmp.Or(s.cd.Weight(level+1, head), clusterform.FullWeight))
	}
}

// sizeOf adds up the weights of a cluster's subclusters, in units of the lightest.
func (s *Station) sizeOf(c shar.Cluster) (size int, known bool) {
	for _, sub := range s.cd.Subclusters(c) {
		weight := s.cd.Weight(c.Level, sub)
		if weight == 0 {
			return 0, false
		}
		size += 1 << (weight - 1)
	}
	return size, true
}

// weigh halves a cluster's weight for each time that its size must be doubled to reach that of
// enough full subclusters. To rise, it must be half as large again, so that one station which
// comes and goes moves no records.
func weigh(size, enough int, before clusterform.Weight) clusterform.Weight {
	weight := clusterform.FullWeight
	for ; weight > 1; weight-- {
		need := enough << (weight - 1)
		if before != 0 && weight > before {
			need += need / 2
		}
		if size >= need {
			break
		}
	}
	return weight
}

// halvings gives LS the light subclusters in view. It gives none, and false, if the mesh has a
// station of an older release, which shows in the top cluster at the latest.
func (s *Station) halvings() (light map[locserver.Subcluster]int, allCurrent bool) {
	for _, c := range s.cf.Place().Members {
		for _, sub := range s.cd.Subclusters(c) {
			switch weight := s.cd.Weight(c.Level, sub); {
			case weight == 0:
				return nil, false
			case weight < clusterform.FullWeight && c.Level > 0:
				if light == nil {
					light = map[locserver.Subcluster]int{}
				}
				light[locserver.Subcluster{Level: c.Level, ID: sub.ID}] = int(clusterform.FullWeight - weight)
			}
		}
	}
	return light, true
}

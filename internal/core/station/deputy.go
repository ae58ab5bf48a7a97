package station

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/lineage"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

// The death of a top head would change the HID of everyone in its cluster, and the home of a
// large share of all records. So it appoints a neighbour as its deputy, which then heads its
// clusters under its name. Only a head that the whole mesh has a route to does that, because
// only there does CD show for certain whether two stations act under one name.
const (
	// maxDeputyRank keeps a name that would make HIDs too long for the MTU from lasting.
	maxDeputyRank = 5
	// An appointment lapses this long after the link to the head has gone.
	appointmentLasts = 5 * time.Second
	// The others wait awaitDeputy for it, and awaitDelays queueing delays. Its link to the head may
	// be found dead half a second after theirs.
	awaitDeputy, awaitDelays = time.Second, 16
	// For takeOverGrace, routes to the former head may only be stale, and so only its challenge shows
	// that it lives. On shared air, CD takes several seconds to withdraw them all.
	takeOverGrace = 30 * time.Second
)

// deputy is a station's part on both sides of an appointment.
type deputy struct {
	appointed shar.Station // our own deputy, if any

	// The neighbour by, which acts under the name of, has appointed us.
	by, of   shar.Station
	lapsesAt time.Duration // 0 while our link to it works

	acting   shar.Station // the name that we act under, if any
	reviewAt time.Duration
}

// HeadName returns the name under which the station heads clusters: its own, unless it has
// taken a head's place.
func (s *Station) HeadName() shar.Station {
	if s.deputy.acting.ID != 0 {
		return s.deputy.acting
	}
	return s.self
}

func (s *Station) onAppointment(l pathfind.Link) error {
	name, err := s.r.Appointment()
	switch d, from := &s.deputy, s.neighbors[l].station; {
	case err != nil:
	case name.ID != 0:
		d.by, d.of, d.lapsesAt = from, name, 0
	case d.by == from:
		d.by = shar.Station{}
	}
	return err
}

// linkWorks reports whether the link to a neighbour is open, and not advertised as gone.
func (s *Station) linkWorks(to shar.Station) bool {
	l := pathfind.Link(slices.IndexFunc(s.neighbors, func(n neighbor) bool { return n.station == to }))
	return l >= 0 && s.pf.LinkCost(l) != pathfind.Gone
}

// reviewActing takes a head's place, or gives it up. It runs before CF decides, so that a
// deputy's news leaves with that of the loss.
func (s *Station) reviewActing() {
	d := &s.deputy
	s.cf.AwaitDeputies(s.lowestDeputyRank(), awaitDeputy+awaitDelays*s.Links.Delay(s.now))
	if pace.Due(d.reviewAt, s.now) {
		d.reviewAt = 0
	}
	if d.acting.ID != 0 {
		others, _ := s.cd.Namesakes(d.acting)
		if d.reviewAt == 0 && (len(others) > 0 || !s.seenByAll()) {
			s.resign()
		}
		return
	}
	if d.by.ID == 0 || s.linkWorks(d.by) {
		d.lapsesAt = 0
		return
	}
	if d.lapsesAt == 0 {
		d.lapsesAt = s.now + appointmentLasts
	}
	rank := d.of.ID.Rank(s.cfg.Fanout)
	switch {
	case s.now > d.lapsesAt || rank == 0 || rank > maxDeputyRank || s.Rank() > 0 || s.duplicate.yielded:
		d.by = shar.Station{}
	case !s.reaches(d.by):
		d.by, d.acting = shar.Station{}, lineage.Next(d.of, s.self)
		d.reviewAt = s.now + takeOverGrace
		s.cfg.Log.Info("standing in for a head that has gone", "head", d.of.ID)
		s.cf.ActAs(d.acting, rank)
	}
}

// reaches reports whether there is a route to a head. Outside its level-0 cluster, only the paths
// that lead to it tell.
func (s *Station) reaches(head shar.Station) bool {
	if s.HID().Cluster(0).Head != s.deputy.of.ID {
		for end := range s.pf.Offered() {
			if end == head {
				return true
			}
		}
	}
	return s.cd.HopToLife(0, head).Kind > dataforward.Stale
}

// resignsFor gives the name up if a message is the challenge of a live station with its ID.
func (s *Station) resignsFor(m *locserver.Message) bool {
	challenged := m.Kind == locserver.Challenge && len(m.To) > 0 && m.Life != 0 && s.deputy.acting == shar.Station{ID: m.To[0], Life: m.Life}
	if challenged {
		s.resign()
		s.changed()
	}
	return challenged
}

func (s *Station) resign() {
	if s.deputy.acting.ID != 0 {
		s.cfg.Log.Info("no longer standing in for a head", "head", s.deputy.acting.ID)
	}
	s.deputy.acting, s.deputy.reviewAt = shar.Station{}, 0
	s.cf.SetRank(s.Rank())
}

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

// reviewAppointment keeps a deputy for as long as the station needs one.
func (s *Station) reviewAppointment() {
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

// isOurHead reports whether our level-0 head goes by a name.
func (s *Station) isOurHead(name shar.Station) bool {
	return slices.ContainsFunc(s.cf.Place().Pairs, func(p clusterform.Pair) bool { return p.Cluster.Level == 1 && p.Subcluster.Station == name })
}

// toHead routes to the station that acts under the name of our level-0 head.
type toHead struct{ *Station }

func (t toHead) Hop(level int, sub shar.ID) dataforward.Hop {
	path, chosen := t.cf.Path(0)
	if level > 0 || !chosen || path == 0 || t.pf.Cost(path) == pathfind.Gone || t.HID().Cluster(0).Head != sub {
		return t.cd.Hop(level, sub)
	}
	l := t.pf.Link(path)
	return dataforward.Hop{Kind: dataforward.Own, Link: l, Cost: t.pf.Cost(path), LinkCost: t.pf.LinkCost(l)}
}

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

	// Several heads may have appointed us. Each does so once, and counts on it while its link is open.
	appointments []appointment

	acting   shar.Station // the name that we act under, if any
	reviewAt time.Duration
}

// appointment is from the neighbour by, which acts under the name of.
type appointment struct {
	by, of   shar.Station
	lapsesAt time.Duration // 0 while our link to it works
}

func (d *deputy) dismissedBy(head shar.Station) {
	d.appointments = slices.DeleteFunc(d.appointments, func(a appointment) bool { return a.by == head })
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
	if err != nil {
		return err
	}
	d, from := &s.deputy, s.neighbors[l].station
	d.dismissedBy(from)
	if rank := name.ID.Rank(s.cfg.Fanout); name.ID != 0 && rank > 0 && rank <= maxDeputyRank {
		d.appointments = append(d.appointments, appointment{by: from, of: name})
	}
	return nil
}

// reviewAppointments notes which heads' links have gone, and forgets an appointment that has
// lapsed once its link has closed.
func (s *Station) reviewAppointments() {
	kept := s.deputy.appointments[:0]
	for _, a := range s.deputy.appointments {
		l := pathfind.Link(slices.IndexFunc(s.neighbors, func(n neighbor) bool { return n.station == a.by }))
		if l >= 0 && s.pf.LinkCost(l) != pathfind.Gone {
			a.lapsesAt = 0
		} else if a.lapsesAt == 0 {
			a.lapsesAt = s.now + appointmentLasts
		}
		if l >= 0 || s.now < a.lapsesAt {
			kept = append(kept, a)
		}
	}
	s.deputy.appointments = kept
}

// reviewActing takes a head's place, or gives it up. It runs before CF decides, so that a
// deputy's news leaves with that of the loss.
func (s *Station) reviewActing() {
	d := &s.deputy
	s.cf.AwaitDeputies(s.lowestDeputyRank(), awaitDeputy+awaitDelays*s.Links.Delay(s.now))
	if pace.Due(d.reviewAt, s.now) {
		d.reviewAt = 0
	}
	s.reviewAppointments()
	if d.acting.ID != 0 {
		others, _ := s.cd.Namesakes(d.acting)
		if d.reviewAt == 0 && (len(others) > 0 || !s.seenByAll()) {
			s.resign()
		}
		return
	}
	for i, a := range d.appointments {
		if s.now < a.lapsesAt && s.Rank() == 0 && !s.duplicate.yielded && !s.reaches(a) {
			d.appointments[i].lapsesAt = s.now
			d.acting, d.reviewAt = lineage.Next(a.of, s.self), s.now+takeOverGrace
			s.cfg.Log.Info("standing in for a head that has gone", "head", a.of.ID)
			s.inheritWeights(a.of)
			s.cf.ActAs(d.acting, a.of.ID.Rank(s.cfg.Fanout))
			return
		}
	}
}

// reaches reports whether there is a route to the head that made an appointment. Outside its level-0
// cluster, only the paths that lead to it tell.
func (s *Station) reaches(a appointment) bool {
	if s.HID().Cluster(0).Head != a.of.ID {
		for end := range s.pf.Offered() {
			if end == a.by {
				return true
			}
		}
	}
	return s.cd.HopToLife(0, a.by).Kind > dataforward.Stale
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

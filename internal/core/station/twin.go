package station

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/locserver"
)

// While two live stations have one ID, the one that yields checks on the other
// every twinCheck. Both forget the clash once it goes unproven for twinGone.
const (
	twinCheck = 15 * time.Second
	twinGone  = 40 * time.Second
)

type twin struct {
	provenAt, checkAt time.Duration
	yielded, cloned   bool
}

// challengeNamesakes asks the other lives with our ID that CD has heard of
// whether they are alive. Those farther away show up at their home in LS.
func (s *Station) challengeNamesakes() {
	lives, hids := s.cd.Namesakes(s.self)
	for i, other := range lives {
		s.ls.Challenge(s.now, other, hids[i])
	}
}

// onTwin settles a clash. The loser stops heading clusters, because two clusters
// of one name would strand innocent members, and stops registering.
func (s *Station) onTwin(other shar.Station) {
	first := s.twin.provenAt == 0
	s.twin.provenAt, s.twin.checkAt = s.now, s.now+twinCheck
	if other.Life < s.self.Life {
		s.yield(true)
	}
	if first && s.cfg.OnTwin != nil {
		s.cfg.OnTwin()
	}
}

func (s *Station) yield(yield bool) {
	if s.twin.yielded == yield {
		return
	}
	s.twin.yielded = yield
	s.cf.SetRank(s.Rank())
	s.ls.SetSilent(s.now, yield)
	s.changed()
}

func (s *Station) checkTwin() {
	if s.now-s.twin.provenAt >= twinGone {
		s.yield(false)
		s.twin = twin{}
		return
	}
	s.twin.checkAt = s.now + twinCheck
	if s.twin.yielded {
		request := locserver.Request{Key: locserver.Key(s.self.ID), Top: true, Failed: locserver.Version{Life: s.self.Life, Version: 1 << 63}}
		s.Query(s.now, request, func(records []locserver.Record) {
			for _, r := range records {
				s.ls.Challenge(s.now, r.Owner, r.HID)
			}
		})
		s.challengeNamesakes()
	}
}

// Cloned reports whether the station that has this ID has proved to have its CloneKey too.
// Without an authority, any member can pass for a twin, but not for a clone.
func (s *Station) Cloned() bool { return s.twin.cloned }

// Twin reports whether another live station has this ID, and whether this one
// has yielded to it.
func (s *Station) Twin() (clash, yielded bool) { return s.twin.provenAt != 0, s.twin.yielded }

package station

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/locserver"
)

// While two live stations have one ID, the one that yields checks on the other
// every duplicateCheck. Both forget the clash once it goes unproven for duplicateGone.
const (
	duplicateCheck = 15 * time.Second
	duplicateGone  = 40 * time.Second
)

type duplicate struct {
	provenAt, checkAt time.Duration
	yielded, cloned   bool
}

// challengeDuplicates asks the other lives with our ID that CD has heard of
// whether they are alive. Those farther away show up at their home in LS.
func (s *Station) challengeDuplicates() {
	lives, hids := s.cd.Namesakes(s.self)
	for i, other := range lives {
		s.ls.Challenge(s.now, other, hids[i])
	}
}

// onDuplicateID settles a clash. The loser stops heading clusters, because two clusters
// of one name would strand innocent members, and stops registering.
func (s *Station) onDuplicateID(other shar.Station) {
	first := s.duplicate.provenAt == 0
	s.duplicate.provenAt, s.duplicate.checkAt = s.now, s.now+duplicateCheck
	if other.Life < s.self.Life {
		s.yield(true)
	}
	if first && s.cfg.OnDuplicateID != nil {
		s.cfg.OnDuplicateID()
	}
}

func (s *Station) yield(yield bool) {
	if s.duplicate.yielded == yield {
		return
	}
	s.duplicate.yielded = yield
	s.resign()
	s.ls.SetSilent(s.now, yield)
	s.changed()
}

func (s *Station) checkDuplicate() {
	if s.now-s.duplicate.provenAt >= duplicateGone {
		s.yield(false)
		s.duplicate = duplicate{}
		return
	}
	s.duplicate.checkAt = s.now + duplicateCheck
	if s.duplicate.yielded {
		request := locserver.Request{Key: locserver.Key(s.self.ID), Top: true, Failed: locserver.Version{Life: s.self.Life, Version: 1 << 63}}
		s.Query(s.now, request, func(records []locserver.Record) {
			for _, r := range records {
				s.ls.Challenge(s.now, r.Owner, r.HID)
			}
		})
		s.challengeDuplicates()
	}
}

// Cloned reports whether the station that has this ID has proved to have its CloneKey too.
// Without an authority, any member can pass for a duplicate, but not for a clone.
func (s *Station) Cloned() bool { return s.duplicate.cloned }

// DuplicateID reports whether another live station has this ID, and whether this one
// has yielded to it.
func (s *Station) DuplicateID() (clash, yielded bool) {
	return s.duplicate.provenAt != 0, s.duplicate.yielded
}

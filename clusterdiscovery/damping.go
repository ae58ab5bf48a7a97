package clusterdiscovery

import (
	"math"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/pathfind"
)

const (
	// freeWorsenings is how often a route may get worse within dampingWindow, through
	// news of a link, before it is held back.
	freeWorsenings = 2
	// dampingWindow is the calm after which a route's troubles are forgotten.
	dampingWindow = 4 * time.Second
	// firstHold is about 16 hop delays. It doubles up to maxDoublings times.
	firstHold    = 160 * time.Millisecond
	maxDoublings = 4
	lagUnit      = 4 * time.Millisecond
	// keepStale is how long a lost route may go on forwarding, and how long the
	// version of a subcluster that nobody offers is remembered.
	keepStale = 10 * time.Second
)

// SetLag says how much longer than usual news now takes over one hop. Routes are held back by
// that much more: a hold that ends before the bad news has crossed a link damps nothing.
func (d *Discoverer) SetLag(lag time.Duration) { d.lag = lag }

// worsen counts a route's change for the worse. The rule is "withdraw at once, announce later":
// when a head dies its members leave one by one, and without it stations hunt through them all.
//
// News of a link outdates every path over it, so the next best offer can be trusted. With no such
// cause, the representative has left, and the next best may well have too: no change is free.
func (s *state) worsen(now, lag time.Duration, hasCause bool) {
	if s.calm(now) {
		s.worsenings = 0
	}
	if s.worsenedAt, s.lag = now, uint16(min(lag/lagUnit, math.MaxUint16)); !hasCause {
		s.worsenings = max(s.worsenings, freeWorsenings)
	}
	s.worsenings = min(s.worsenings+1, freeWorsenings+1+maxDoublings)
}

func (s *state) heldUntil() time.Duration {
	if s.worsenings <= freeWorsenings {
		return s.worsenedAt
	}
	return s.worsenedAt + firstHold<<(s.worsenings-freeWorsenings-1) + time.Duration(s.lag)*lagUnit
}

func (s *state) holds(now time.Duration) bool { return now < s.heldUntil() }

func (s *state) calm(now time.Duration) bool {
	return now-s.heldUntil() > dampingWindow+time.Duration(s.lag)*lagUnit
}

// keepStale remembers the route that is about to be replaced, unless one from
// before the present trouble is still whole. The routes of a settled mesh have
// no loops, while those found on the way down may.
func (d *Discoverer) keepStale(now time.Duration, e *entry) {
	s := &e.State
	if s.calm(now) || !s.keepsStale || d.pf.Cost(s.stale) == pathfind.Gone {
		d.pf.Hold(e.Chosen.Path)
		d.pf.Untag(s.stale)
		s.stale = e.Chosen.Path
	}
	s.keepsStale = true
}

// schedule notes the times that an entry must keep.
func (d *Discoverer) schedule(now time.Duration, e *entry) {
	s := &e.State
	switch {
	case e.Active || slices.ContainsFunc(e.Offers, func(o route) bool { return o.Attr.version == s.newest }):
		s.forgetAt = 0
	case s.forgetAt == 0:
		s.forgetAt = now + keepStale
	case s.forgetAt > now || s.waiting:
	case d.dropVersion(e):
		s.forgetAt = 0
		d.rib.Touch(e)
		d.wake = now
	default:
		d.forget(e)
		return
	}
	if due := s.due(now); due != 0 {
		if !s.waiting {
			s.waiting = true
			d.waiting = append(d.waiting, e)
		}
		d.wake = pace.Earlier(d.wake, due)
	}
}

// dropVersion forgets a version that nobody has offered for a long time, in favour
// of the newest that somebody does. It reports whether there is one.
func (d *Discoverer) dropVersion(e *entry) bool {
	var versions []uint32
	for _, o := range e.Offers {
		versions = append(versions, o.Attr.version)
	}
	for _, p := range d.place.Pairs {
		if keyOf(p.Cluster, p.Subcluster) == e.Key {
			versions = append(versions, p.Subcluster.Version)
		}
	}
	if len(versions) > 0 {
		e.State.newest = slices.Max(versions)
	}
	return len(versions) > 0
}

// due returns the first of the entry's times after now, or 0. Tidying is
// rounded up to a whole second, so that many entries share one wake-up.
func (s *state) due(now time.Duration) time.Duration {
	if s.holds(now) {
		return s.heldUntil()
	}
	tidy := s.forgetAt
	if s.keepsStale {
		tidy = max(tidy, s.worsenedAt+keepStale)
	}
	if tidy > now {
		return tidy.Truncate(time.Second) + time.Second
	}
	return 0
}

func (d *Discoverer) expire(now time.Duration) {
	d.wake = 0
	still := d.waiting[:0]
	for _, e := range d.waiting {
		s := &e.State
		if s.listed && !e.Active && !s.holds(now) {
			d.rib.Touch(e)
		}
		if due := s.due(now); due != 0 {
			still = append(still, e)
			d.wake = pace.Earlier(d.wake, due)
			continue
		}
		d.pf.Untag(s.stale)
		s.stale, s.keepsStale, s.waiting = 0, false, false
		d.rib.Touch(e)
	}
	clear(d.waiting[len(still):])
	if d.waiting = still; len(still) == 0 {
		d.waiting = nil
	}
}

package clusterform

import (
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/pathfind"
)

// AwaitDeputies says that heads from a rank up may have deputies. A lazy station whose path to
// one has lost its last link then keeps its place for up to wait, with or without a route. If
// all took another head meanwhile, they would rename their clusters twice.
func (f *Former) AwaitDeputies(rank int, wait time.Duration) { f.deputyRank, f.deputyWait = rank, wait }

// Deadline returns when Decide must next run even if nothing arrives, or 0.
func (f *Former) Deadline() (at time.Duration) {
	if !f.awaiting {
		return 0
	}
	for _, e := range f.rib.Entries {
		if s := &e.State; s.awaited != nil && s.holdDown {
			at = pace.Earlier(at, s.awaitedFrom+f.deputyWait/2)
		} else if s.awaited != nil {
			at = pace.Earlier(at, s.awaitedFrom+f.deputyWait)
		}
	}
	return at
}

// await reports whether the station waits for a head's deputy, and returns any route to either.
func (f *Former) await(now time.Duration, e *entry) (route, bool) {
	s := &e.State
	if s.awaited == nil && f.lazy && e.Active && now-s.at >= trial && f.mayHaveDied(e) {
		s.awaited, s.awaitedFrom, s.holdDown = e.Chosen.Attr, now, false
	}
	if e.Active && f.lostBeyondHorizon(e) {
		s.awaited, s.awaitedFrom, s.holdDown = e.Chosen.Attr, now, true
	}
	if s.awaited != nil && now >= s.awaitedFrom+f.deputyWait {
		if !e.Active {
			s.lost, s.returnBy = s.awaited[0].ID, now+returnWithin
		}
		s.awaited = nil
		return route{}, false
	}
	if s.awaited == nil {
		return route{}, false
	}
	if s.holdDown = s.holdDown && now < s.awaitedFrom+f.deputyWait/2; s.holdDown {
		return route{}, true
	}
	r, _ := f.rib.Best(e, func(chain *[]Head) (uint32, bool) { return 0, (*chain)[0].ID == s.awaited[0].ID })
	if r.Attr != nil {
		s.awaited = r.Attr
	}
	return r, true
}

// mayHaveDied reports whether the chosen head may have a deputy, and the link into it is gone.
func (f *Former) mayHaveDied(e *entry) bool {
	chain, rank := e.Chosen.Attr, e.Key
	for _, h := range chain {
		if h.ID == chain[0].ID {
			rank++
		}
	}
	if f.deputyWait == 0 || rank < f.deputyRank || e.Chosen.Path == 0 {
		return false
	}
	last, _ := f.pf.Last(e.Chosen.Path)
	return last.Cost == pathfind.Gone
}

// lostBeyondHorizon reports whether a dead summary has taken the last route to the chosen head.
// The same dead link may lie in other summaries, and routes over those would be passed round for
// as long as a station takes them. So bad news gets a head start.
func (f *Former) lostBeyondHorizon(e *entry) bool {
	if f.deputyWait == 0 || f.pf.Cost(e.Chosen.Path) != pathfind.Gone {
		return false
	}
	if _, cost := f.bestTo(e, e.Chosen.Attr[0].Station); cost != pathfind.Gone {
		return false
	}
	for p := e.Chosen.Path; p != 0; {
		var last pathfind.Fragment
		if last, p = f.pf.Last(p); last.Digest != 0 && last.Cost == pathfind.Gone {
			return true
		}
	}
	return false
}

// chainOf returns the chain of heads that the station's place rests on at one level.
func chainOf(e *entry) []Head {
	if e.Active {
		return e.Chosen.Attr
	}
	return e.State.awaited
}

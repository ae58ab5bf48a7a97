package clusterform

import (
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
	"github.com/shar-mesh/shar/pathfind"
)

// A lazy hub also deals out heads that are two hops off. It hears of those only while the
// neighbour between has chosen them, which depends on what hubs deal out. So that this comes to
// rest, those behind a neighbour are passed over once mostFlaps have gone with no calmFor between. No
// timer ends that, or it would never rest: the first news after calmFor does.
const mostFlaps, calmFor = 4, time.Minute

// share is a head that a hub offers to some of its neighbours.
type share struct {
	route
	slot pathfind.Slot
}

type flaps struct {
	count int
	last  time.Duration
}

// SetHub says whether the station has too many neighbours for one cluster. If it passed its own
// choice on to all of them, they would all take it. So a hub deals them out among the heads that
// are its neighbours, or itself, and is a member of the clusters of all these.
func (f *Former) SetHub(hub bool) {
	if (f.flaps != nil) == hub {
		return
	}
	if f.flaps = nil; hub {
		f.flaps = map[pathfind.Link]flaps{}
	}
	f.rib.TouchAll()
}

// reshare brings a level's shares in line with its offers.
func (f *Former) reshare(now time.Duration, e *entry) {
	before := e.State.shares
	if e.State.shares = nil; f.flaps != nil {
		maps.DeleteFunc(f.flaps, func(_ pathfind.Link, n flaps) bool { return now-n.last > calmFor })
		e.State.shares = f.sharesOf(e)
	}
	for i := range e.State.shares {
		e.State.shares[i].slot = f.pf.Offer(e.State.shares[i].Path)
	}
	for _, s := range before {
		if link := f.pf.Link(s.Path); f.flaps != nil && f.indirect(s.Path) && indexOf(e.State.shares, s.Attr[0].ID) < 0 {
			f.flaps[link] = flaps{f.flaps[link].count + 1, now}
		}
		f.pf.Retract(s.slot)
	}
}

// sharesOf lists the heads to deal out at a level, each with its cheapest path.
func (f *Former) sharesOf(e *entry) (shares []share) {
	if e.Key < f.rank {
		shares = append(shares, share{route: e.Chosen})
	}
	order := func(r route) uint64 { return uint64(f.pf.Cost(r.Path))<<32 | uint64(f.pf.Link(r.Path)) }
	for _, o := range e.Offers {
		_, before := f.pf.Last(o.Path)
		near := before == 0 || (f.lazy && !f.indirect(before) && f.flaps[f.pf.Link(o.Path)].count < mostFlaps)
		if !near || f.pf.Cost(o.Path) == pathfind.Gone || !f.pf.Fits(o.Path) {
			continue
		}
		if i := indexOf(shares, o.Attr[0].ID); i < 0 {
			shares = append(shares, share{route: o})
		} else if order(o) < order(shares[i].route) {
			shares[i] = share{route: o}
		}
	}
	slices.SortFunc(shares, func(a, b share) int { return a.Attr[0].Compare(b.Attr[0].Station) })
	return shares
}

// indirect reports whether a path has more than one hop.
func (f *Former) indirect(p pathfind.Path) bool {
	_, before := f.pf.Last(p)
	return before != 0
}

func indexOf(shares []share, head shar.ID) int {
	return slices.IndexFunc(shares, func(s share) bool { return s.Attr[0].ID == head })
}

// SnapshotFor returns every current record for one neighbour of a hub. The head at each level is
// drawn by the one below, so that the neighbour's choices form one chain. Nothing is dealt where
// the neighbour is a head itself, so two hubs that are heads always see each other as such.
func (f *Former) SnapshotFor(neighbor shar.ID, rank int) []Record {
	var records []Record
	below := neighbor
	for _, e := range f.rib.Entries {
		if len(e.State.shares) > 0 && e.Key >= rank {
			s := deal(e.State.shares, below, e.Key)
			records, below = append(records, Record{e.Key, s.Attr, s.slot}), s.Attr[0].ID
		} else if e.Active {
			records = append(records, Record{e.Key, e.Chosen.Attr, e.Slot()})
		}
	}
	return records
}

// deal picks the head for a subcluster, which is its own if that is among the shares.
func deal(shares []share, sub shar.ID, level int) share {
	if i := indexOf(shares, sub); i >= 0 {
		return shares[i]
	}
	best, draw := shares[0], rendezvous.For(uint64(sub), level)
	for _, s := range shares[1:] {
		if draw.Score(s.Attr[0].ID) > draw.Score(best.Attr[0].ID) {
			best = s
		}
	}
	return best
}

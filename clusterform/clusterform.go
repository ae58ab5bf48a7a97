// Package clusterform is CF, Cluster Form (thesis chapter 6). At each level a
// station picks the nearest head and passes that choice on. Its HID, the
// clusters that it is a member of, and the pairs that CD announces all follow
// from those choices.
//
// A Former is a state machine with no sockets, clock or goroutines.
package clusterform

import (
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/rib"
	"github.com/shar-mesh/shar/pathfind"
)

// Head is the head of a cluster, with the version of its own choice of the
// head above it.
type Head struct {
	shar.Station
	Version uint32
}

// Record is Route Update, or Route Withdraw if the chain is empty.
type Record struct {
	Level int
	Chain []Head // the head at Level, then the rest of its HID
	Slot  pathfind.Slot
}

// trial is how long a new choice of head stays open to any better one. While a
// mesh forms, the first head heard of is often not the nearest, and keeping it
// would leave ragged clusters and longer paths for good.
const trial = time.Second

type (
	// An entry's state is when its head was chosen.
	table = rib.Table[int, []Head, time.Duration]
	entry = rib.Entry[int, []Head, time.Duration]
	route = rib.Route[[]Head]
)

// Former is one station's CF.
type Former struct {
	self shar.Station
	rank int
	lazy bool
	pf   *pathfind.Finder
	rib  *table

	// Our own choice is versioned like a fragment. Below our rank we are our
	// own head, which changes only when the rank does.
	parent            shar.ID
	version, rankedAt uint32

	place Place
}

// New returns the CF of a station of the given rank. A lazy station keeps its
// head until another is clearly nearer.
func New(self shar.Station, rank int, lazy bool, pf *pathfind.Finder) *Former {
	f := &Former{self: self, lazy: lazy, pf: pf, rib: rib.New[int, []Head, time.Duration](pf)}
	f.SetRank(rank)
	f.place.HID = shar.HID{self.ID}
	return f
}

// SetRank changes the levels at which the station is a head. A station that
// loses a clash of IDs takes the rank 0.
func (f *Former) SetRank(rank int) {
	f.rank = rank
	f.version++
	f.rankedAt = f.version
	f.level(rank)
	f.rib.TouchAll()
}

// level returns the entry of a level. Entries are made in order and never
// removed, so a level is also an index.
func (f *Former) level(level int) *entry {
	for len(f.rib.Entries) <= level {
		f.rib.Add(len(f.rib.Entries))
	}
	return f.rib.Entries[level]
}

// Receive applies a neighbour's record. After an error the link must be closed.
func (f *Former) Receive(link pathfind.Link, r Record) error {
	if r.Level < 0 || r.Level >= shar.MaxRank || r.Level+len(r.Chain) > shar.MaxRank ||
		slices.ContainsFunc(r.Chain, func(h Head) bool { return h.ID == 0 }) {
		return fmt.Errorf("a record of level %d names %d heads, which no hierarchy has", r.Level, len(r.Chain))
	}
	if len(r.Chain) == 0 {
		f.rib.Withdraw(f.level(r.Level), link)
		return nil
	}
	return f.rib.Update(f.level(r.Level), link, r.Chain, r.Slot)
}

// Close drops what a neighbour offered.
func (f *Former) Close(link pathfind.Link) { f.rib.Close(link) }

// Decide chooses again where something changed. It returns the records for the
// neighbours, and whether Place is now another.
func (f *Former) Decide(now time.Duration) (records []Record, moved bool) {
	dirty := f.rib.Dirty()
	if len(dirty) == 0 {
		return nil, false
	}
	for _, e := range dirty {
		if e.Key >= f.rank {
			records = f.announce(records, e, f.choose(now, e))
		}
	}
	own := f.ownChain()
	for level := range f.rank {
		records = f.announce(records, f.level(level), route{Attr: own[level+1:]})
	}
	place := f.placeOf(own)
	moved = !place.equal(f.place)
	if moved {
		f.place = place
	}
	return records, moved
}

// choose picks the nearest head of a level; a tie goes to the lowest ID.
func (f *Former) choose(now time.Duration, e *entry) route {
	_, nearest := f.rib.Best(e, func(*[]Head) (uint32, bool) { return 0, true })
	if nearest == pathfind.Gone {
		return route{}
	}
	if f.lazy && e.Active && now-e.State >= trial {
		if kept, cost := f.bestTo(e, e.Chosen.Attr[0].Station); cost != pathfind.Gone && !clearlyNearer(nearest, cost) {
			return kept
		}
	}
	var head shar.Station
	for _, o := range e.Offers {
		if f.pf.Cost(o.Path) == nearest && (head.ID == 0 || o.Attr[0].Compare(head) < 0) {
			head = o.Attr[0].Station
		}
	}
	if !e.Active || e.Chosen.Attr[0].Station != head {
		e.State = now
	}
	best, _ := f.bestTo(e, head)
	return best
}

// clearlyNearer is the limit of laziness: nearer by more than a third.
func clearlyNearer(other, kept pathfind.Cost) bool { return 3*uint64(other) < 2*uint64(kept) }

func (f *Former) bestTo(e *entry, head shar.Station) (route, pathfind.Cost) {
	return f.rib.Best(e, func(chain *[]Head) (uint32, bool) { return 0, (*chain)[0].Station == head })
}

func (f *Former) announce(records []Record, e *entry, r route) []Record {
	switch {
	case r.Path == e.Chosen.Path && slices.Equal(r.Attr, e.Chosen.Attr):
		return records
	case len(r.Attr) == 0:
		f.rib.Retract(e)
	default:
		f.rib.Announce(e, r)
	}
	return append(records, Record{e.Key, r.Attr, e.Slot})
}

// ownChain is the HID with versions: this station rank+1 times, then the chain
// of its chosen head.
func (f *Former) ownChain() []Head {
	above := f.level(f.rank).Chosen.Attr
	var parent shar.ID
	if len(above) > 0 {
		parent = above[0].ID
	}
	if parent != f.parent {
		f.parent = parent
		f.version++
	}
	chain := make([]Head, 0, f.rank+1+len(above))
	for range f.rank {
		chain = append(chain, Head{f.self, f.rankedAt})
	}
	return append(append(chain, Head{f.self, f.version}), above...)
}

// Snapshot returns every current record, for a new neighbour.
func (f *Former) Snapshot() []Record {
	var records []Record
	for _, e := range f.rib.Entries {
		if e.Active {
			records = append(records, Record{e.Key, e.Chosen.Attr, e.Slot})
		}
	}
	return records
}

// Path returns the path to the head chosen at a level, if there is one.
func (f *Former) Path(level int) (pathfind.Path, bool) {
	if e := f.rib.Find(level); e != nil {
		return e.Chosen.Path, e.Active
	}
	return 0, false
}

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
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
	"github.com/shar-mesh/shar/internal/core/rib"
	"github.com/shar-mesh/shar/pathfind"
)

// Head is the head of a cluster, with the version of its own choice of the
// head above it.
type Head struct {
	shar.Station
	Version uint32
	// Weight is that of its cluster. A change of it raises no version.
	Weight Weight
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

// returnWithin is how long a lazy station goes back to a head that it has lost, if the
// head's name is offered again, as by its deputy.
const returnWithin = 5 * time.Second

// choice is what a station remembers of its head at one level.
type choice struct {
	at       time.Duration // when it was chosen
	lost     shar.ID       // the last head that outlasted its trial, and was then offered no more
	returnBy time.Duration
	// awaited is the chain of a head that may have died, while its deputy is waited for.
	awaited     []Head
	awaitedFrom time.Duration
	holdDown    bool // no route is taken for the first half of the wait
	shares      []share
}

type (
	table = rib.Table[int, []Head, choice]
	entry = rib.Entry[int, []Head, choice]
	route = rib.Route[[]Head]
)

// Former is one station's CF.
type Former struct {
	self shar.Station
	name shar.Station // under which it is a head
	rank int
	lazy bool
	pf   *pathfind.Finder
	rib  *table

	// Our own choice is versioned like a fragment. Below our rank we are our
	// own head, which changes only when the rank does.
	parent            shar.ID
	version, rankedAt uint32

	weights   [shar.MaxRank + 1]Weight
	drawsTies bool

	deputyRank int
	deputyWait time.Duration
	awaiting   bool // at some level

	flaps map[pathfind.Link]flaps // nil unless the station is a hub

	place Place
}

// New returns the CF of a station of the given rank. A lazy station keeps its
// head until another is clearly nearer.
func New(self shar.Station, rank int, lazy bool, pf *pathfind.Finder) *Former {
	f := &Former{self: self, lazy: lazy, pf: pf, rib: rib.New[int, []Head, choice](pf)}
	// The last link tells of the head's death.
	f.rib.Shorten = func(_ int, p pathfind.Path) pathfind.Path { return pf.Abridge(p, true) }
	f.SetRank(rank)
	f.place.HID = shar.HID{self.ID}
	return f
}

// SetRank changes the levels at which the station is a head. A station that
// loses a clash of IDs takes the rank 0.
func (f *Former) SetRank(rank int) { f.ActAs(f.self, rank) }

// ActAs makes the station a head under another's name, until the next SetRank. A deputy does
// so in place of a head that has gone, and the HIDs in that head's clusters then stay.
func (f *Former) ActAs(name shar.Station, rank int) {
	f.name, f.rank = name, rank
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

// find returns the entry of a level, or nil.
func (f *Former) find(level int) *entry {
	if level < 0 || level >= len(f.rib.Entries) {
		return nil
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
	if pace.Due(f.Deadline(), now) {
		f.rib.TouchAll()
	}
	dirty := f.rib.Dirty()
	if len(dirty) == 0 {
		return nil, false
	}
	for _, e := range dirty {
		if e.Key >= f.rank {
			records = f.announce(records, e, f.choose(now, e))
		} else {
			e.State.awaited = nil
		}
	}
	f.awaiting = slices.ContainsFunc(f.rib.Entries, func(e *entry) bool { return e.State.awaited != nil })
	own := f.ownChain()
	for level := range f.rank {
		records = f.announce(records, f.level(level), route{Attr: own[level+1:]})
	}
	for _, e := range f.rib.Entries {
		f.reshare(now, e)
	}
	place := f.placeOf(own)
	moved = !place.equal(f.place)
	if moved {
		f.place = place
	}
	return records, moved
}

// choose picks the nearest head of a level.
func (f *Former) choose(now time.Duration, e *entry) route {
	if r, waits := f.await(now, e); waits {
		return r
	}
	_, nearest := f.rib.Best(e, func(*[]Head) (uint32, bool) { return 0, true })
	if kept, ok := f.keep(now, e, nearest); ok || nearest == pathfind.Gone {
		return kept
	}
	var head shar.Station
	for _, o := range e.Offers {
		if f.pf.Cost(o.Path) == nearest && (head.ID == 0 || f.winsTie(e.Key, o.Attr[0].Station, head)) {
			head = o.Attr[0].Station
		}
	}
	if !e.Active || e.Chosen.Attr[0].Station != head {
		e.State.at = now
	}
	best, _ := f.bestTo(e, head)
	return best
}

// DrawTies has a hash settle a tie between heads, and not the lowest ID. Where links cost the same,
// half of all choices may be ties, and the lowest ID would gather them all.
func (f *Former) DrawTies() { f.drawsTies = true }

func (f *Former) winsTie(level int, a, b shar.Station) bool {
	if draw := rendezvous.For(uint64(f.self.ID), level); f.drawsTies && a.ID != b.ID {
		return draw.Score(a.ID) > draw.Score(b.ID)
	}
	return a.Compare(b) < 0
}

// keep returns the route to the head that a lazy station stays with, or goes back to.
func (f *Former) keep(now time.Duration, e *entry, nearest pathfind.Cost) (route, bool) {
	s := &e.State
	if !f.lazy {
		return route{}, false
	}
	kept, cost := route{}, pathfind.Gone
	if e.Active && now-s.at >= trial {
		head := e.Chosen.Attr[0].Station
		if kept, cost = f.bestTo(e, head); cost == pathfind.Gone && now >= s.returnBy {
			s.lost, s.returnBy = head.ID, now+returnWithin
		}
	}
	if now < s.returnBy {
		back, backCost := f.rib.Best(e, func(chain *[]Head) (uint32, bool) { return 0, (*chain)[0].ID == s.lost })
		if backCost != pathfind.Gone && !clearlyNearer(nearest, backCost) && (cost == pathfind.Gone || kept.Attr[0].ID != s.lost) {
			s.at = now - trial
			return back, true
		}
	}
	if cost == pathfind.Gone || clearlyNearer(nearest, cost) {
		return route{}, false
	}
	return kept, true
}

// clearlyNearer is the limit of laziness: nearer by more than a third.
func clearlyNearer(other, kept pathfind.Cost) bool { return 3*uint64(other) < 2*uint64(kept) }

func (f *Former) bestTo(e *entry, head shar.Station) (route, pathfind.Cost) {
	return f.rib.Best(e, func(chain *[]Head) (uint32, bool) { return 0, (*chain)[0].Station == head })
}

func (f *Former) announce(records []Record, e *entry, r route) []Record {
	switch {
	case r.Path == e.Chosen.Path && slices.Equal(r.Attr, e.Chosen.Attr) && !f.rib.Outdated(e):
		return records
	case len(r.Attr) == 0:
		f.rib.Retract(e)
	default:
		f.rib.Announce(e, r)
	}
	return append(records, Record{e.Key, r.Attr, e.Slot()})
}

// ownChain is the HID with versions: this station rank+1 times, then the chain
// of its chosen head.
func (f *Former) ownChain() []Head {
	above := chainOf(f.level(f.rank))
	var parent shar.ID
	if len(above) > 0 {
		parent = above[0].ID
	}
	if parent != f.parent {
		f.parent = parent
		f.version++
	}
	chain := make([]Head, 0, f.rank+1+len(above))
	for level := range f.rank {
		chain = append(chain, Head{f.name, f.rankedAt, f.weights[level]})
	}
	chain = append(chain, Head{f.name, f.version, f.weights[f.rank]})
	chain[0].Station = f.self
	return append(chain, above...)
}

// Snapshot returns every current record, for a new neighbour.
func (f *Former) Snapshot() []Record {
	var records []Record
	for _, e := range f.rib.Entries {
		if e.Active {
			records = append(records, Record{e.Key, e.Chosen.Attr, e.Slot()})
		}
	}
	return records
}

// Path returns the path to the head chosen at a level, if there is one.
func (f *Former) Path(level int) (pathfind.Path, bool) {
	if e := f.find(level); e != nil {
		return e.Chosen.Path, e.Active
	}
	return 0, false
}

// Package clusterdiscovery is CD, Cluster Discovery (thesis chapter 7). Within
// each cluster that it is a member of, a station learns every subcluster and
// the path to its nearest member, the representative.
//
// Records go to every neighbour, and only members pass them on. A record bears
// the version of its subcluster's choice of cluster, and a newer one outdates
// every older record of that subcluster, whoever represents it.
//
// A Discoverer is a state machine with no sockets, clock or goroutines.
package clusterdiscovery

import (
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/rib"
	"github.com/shar-mesh/shar/pathfind"
)

// Record is Route Update or Route Withdraw. A withdrawal carries the newest
// version known, which may be its cause.
type Record struct {
	Cluster    shar.Cluster
	Subcluster clusterform.Head
	Slot       pathfind.Slot
	// Depth is how far the representative is from the subcluster's head. Of two
	// that are equally near, the one nearer the head is more often on the way to
	// the rest of the subcluster. It is a hint, and its changes are not news.
	Depth     pathfind.Cost
	Withdrawn bool
}

// key leaves the cluster out: a subcluster is in one cluster at a time.
type key struct {
	level int32
	sub   shar.Station
}

type attr struct {
	cluster shar.ID
	version uint32
	// Depth and weight share a word, since a station holds hundreds. No path costs as much as maxDepth.
	depthAndWeight uint32
}

const depthBits, maxDepth = 28, 1<<28 - 1

func attrOf(c shar.Cluster, sub clusterform.Head, depth pathfind.Cost) attr {
	return attr{c.Head, sub.Version, uint32(min(depth, maxDepth)) | uint32(min(sub.Weight, clusterform.FullWeight))<<depthBits}
}

func (a attr) depth() pathfind.Cost { return pathfind.Cost(a.depthAndWeight & maxDepth) }

func (a attr) weight() clusterform.Weight { return clusterform.Weight(a.depthAndWeight >> depthBits) }

// state is laid out to fill no more than 48 bytes.
type state struct {
	newest  uint32 // the newest version heard of
	cluster shar.ID
	cost    pathfind.Cost // of the announced route
	// stale is the route from before the last trouble. It is held, and may go on
	// forwarding, while keepsStale is set.
	stale pathfind.Path

	// The route has got worse so many times in a row, the last at worsenedAt.
	worsenedAt time.Duration
	lag        uint16 // in lagUnits, as it was then
	worsenings uint8

	// listed says that the subcluster is in one of our clusters and in reach,
	// whether or not its route is held back.
	listed     bool
	weight     clusterform.Weight
	keepsStale bool
	waiting    bool          // it is in Discoverer.waiting
	forgetAt   time.Duration // when a version that nobody offers is forgotten

	sameID *entry // another life with the same ID and level
}

type (
	entry = rib.Entry[key, attr, state]
	route = rib.Route[attr]
)

// Discoverer is one station's CD.
type Discoverer struct {
	pf    *pathfind.Finder
	rib   *rib.Table[key, attr, state]
	byID  map[uint64]*entry
	place clusterform.Place

	waiting []*entry // entries with a time to keep
	wake    time.Duration
	lag     time.Duration

	lists    map[shar.Cluster][]shar.Station // those that are up to date
	revision uint64
	farthest int // see Farthest
}

// New returns the CD of a station that is in no cluster yet.
func New(pf *pathfind.Finder) *Discoverer {
	d := &Discoverer{pf: pf, rib: rib.New[key, attr, state](pf), byID: map[uint64]*entry{}, lists: map[shar.Cluster][]shar.Station{}}
	d.rib.Shorten = func(k key, p pathfind.Path) pathfind.Path {
		if k.level > 0 {
			return pf.Abridge(p, false)
		}
		pf.Hold(p) // every station on it is the end of a route too, so nothing would be saved
		return p
	}
	return d
}

func idKey(level int32, id shar.ID) uint64 { return uint64(level)<<32 | uint64(id) }

func keyOf(c shar.Cluster, sub clusterform.Head) key { return key{int32(c.Level), sub.Station} }

func (d *Discoverer) find(k key) *entry {
	e := d.byID[idKey(k.level, k.sub.ID)]
	for e != nil && e.Key != k {
		e = e.State.sameID
	}
	return e
}

func (d *Discoverer) entry(k key) *entry {
	e := d.find(k)
	if e == nil {
		e = d.rib.Add(k)
		id := idKey(k.level, k.sub.ID)
		e.State.sameID, d.byID[id] = d.byID[id], e
	}
	return e
}

func (d *Discoverer) forget(e *entry) {
	d.rib.Remove(e)
	id := idKey(e.Key.level, e.Key.sub.ID)
	switch first := d.byID[id]; {
	case first != e:
		for first.State.sameID != e {
			first = first.State.sameID
		}
		first.State.sameID = e.State.sameID
	case e.State.sameID != nil:
		d.byID[id] = e.State.sameID
	default:
		delete(d.byID, id)
	}
}

// SetPlace gives CD the outputs of CF.
func (d *Discoverer) SetPlace(p clusterform.Place) {
	// A deputy that gives a name up outdates its records, or they would be hunted through path by path.
	for _, pair := range d.place.Pairs {
		if sub := pair.Subcluster; sub.Station == d.place.Acting && sub.Station != p.Acting {
			s := &d.entry(keyOf(pair.Cluster, sub)).State
			s.newest = max(s.newest, sub.Version+1)
		}
	}
	d.place = p
	for _, pair := range p.Pairs {
		s := &d.entry(keyOf(pair.Cluster, pair.Subcluster)).State
		s.newest = max(s.newest, pair.Subcluster.Version)
	}
	d.rib.TouchAll()
}

// Receive applies a neighbour's record. After an error the link must be closed.
func (d *Discoverer) Receive(link pathfind.Link, r Record) error {
	if r.Cluster.Level < 0 || r.Cluster.Level > shar.MaxRank || r.Subcluster.ID == 0 {
		return fmt.Errorf("a record names subcluster %v at level %d, which no hierarchy has", r.Subcluster.ID, r.Cluster.Level)
	}
	k := keyOf(r.Cluster, r.Subcluster)
	if r.Withdrawn && d.find(k) == nil {
		return nil
	}
	e := d.entry(k)
	e.State.newest = max(e.State.newest, r.Subcluster.Version)
	if r.Withdrawn {
		d.rib.Touch(e)
		d.rib.Withdraw(e, link)
		return nil
	}
	return d.rib.Update(e, link, attrOf(r.Cluster, r.Subcluster, r.Depth), r.Slot)
}

// Close drops what a neighbour offered.
func (d *Discoverer) Close(link pathfind.Link) { d.rib.Close(link) }

// Deadline returns when Decide must next run even if nothing arrives, or 0.
func (d *Discoverer) Deadline() time.Duration { return d.wake }

// Decide chooses again where something changed, and returns the records for the
// neighbours.
func (d *Discoverer) Decide(now time.Duration) []Record {
	if d.wake != 0 && d.wake <= now {
		d.expire(now)
	}
	var records []Record
	d.farthest = 0
	for _, e := range d.rib.Dirty() {
		if d.decide(now, e) {
			records = append(records, record(e))
		}
		d.schedule(now, e)
	}
	if d.rib.Freed() {
		d.wake = now
	}
	return records
}

// candidate returns the route that the entry would have but for damping.
func (d *Discoverer) candidate(e *entry) (route, pathfind.Cost) {
	for _, p := range d.place.Pairs {
		if keyOf(p.Cluster, p.Subcluster) == e.Key && p.Subcluster.Version == e.State.newest {
			own := route{Attr: attrOf(p.Cluster, p.Subcluster, p.Depth)}
			if e.Active && e.Chosen.Path == 0 && e.Chosen.Attr.version == own.Attr.version {
				own.Attr = attrOf(p.Cluster, p.Subcluster, e.Chosen.Attr.depth())
			}
			return own, 0
		}
	}
	best, cost := d.offer(e)
	if cost == pathfind.Gone || !d.place.Member(shar.Cluster{Level: int(e.Key.level), Head: best.Attr.cluster}) {
		return route{}, pathfind.Gone
	}
	return best, cost
}

// offer returns the best offer that is not outdated, member or not.
func (d *Discoverer) offer(e *entry) (route, pathfind.Cost) {
	return d.rib.Best(e, func(a *attr) (uint32, bool) { return uint32(a.depth()), a.version == e.State.newest })
}

// decide reports whether the entry's announcement changed.
func (d *Discoverer) decide(now time.Duration, e *entry) bool {
	s := &e.State
	best, cost := d.candidate(e)
	d.list(e, cost != pathfind.Gone, best)
	if e.Active && best == e.Chosen && cost != pathfind.Gone && !d.rib.Outdated(e) {
		s.cost = cost // PF passes on a change of cost by itself
		return false
	}
	if e.Active && cost > s.cost {
		d.keepStale(now, e)
		s.worsen(now, d.lag, e.Chosen.Path == 0 || d.pf.Cost(e.Chosen.Path) != s.cost)
	}
	if cost == pathfind.Gone || (best.Path != 0 && (s.holds(now) || !d.rib.Room(e))) {
		wasActive := e.Active
		d.rib.Retract(e)
		return wasActive
	}
	d.rib.Announce(e, best)
	s.cost = cost
	return true
}

func record(e *entry) Record {
	return Record{
		Cluster:    shar.Cluster{Level: int(e.Key.level), Head: e.Chosen.Attr.cluster},
		Subcluster: clusterform.Head{Station: e.Key.sub, Version: e.State.newest, Weight: e.Chosen.Attr.weight()},
		Slot:       e.Slot(),
		Depth:      e.Chosen.Attr.depth(),
		Withdrawn:  !e.Active,
	}
}

// Snapshot returns every current record, for a new neighbour. Call it right
// after Decide.
func (d *Discoverer) Snapshot() []Record {
	var records []Record
	for _, e := range d.rib.Entries {
		if e.Active {
			records = append(records, record(e))
		}
	}
	return records
}

// Memberships lists, of this station's clusters, those that each neighbour is a member of, by its records:
// it offers routes only within those, and represents each but the top one in the cluster above.
func (d *Discoverer) Memberships() map[pathfind.Link][]shar.Cluster {
	type membership struct {
		link pathfind.Link
		shar.Cluster
	}
	clusters, listed, ours := map[pathfind.Link][]shar.Cluster{}, map[membership]bool{}, map[shar.Cluster]bool{}
	for _, c := range d.place.Members {
		ours[c] = true
	}
	add := func(link pathfind.Link, c shar.Cluster) {
		if ours[c] && !listed[membership{link, c}] {
			clusters[link], listed[membership{link, c}] = append(clusters[link], c), true
		}
	}
	for _, e := range d.rib.Entries {
		for _, o := range e.Offers {
			link := d.pf.Link(o.Path)
			add(link, shar.Cluster{Level: int(e.Key.level), Head: o.Attr.cluster})
			if _, via := d.pf.Last(o.Path); via == 0 && e.Key.level > 0 {
				add(link, shar.Cluster{Level: int(e.Key.level) - 1, Head: e.Key.sub.ID})
			}
		}
	}
	return clusters
}

func (d *Discoverer) list(e *entry, listed bool, best route) {
	s, a := &e.State, best.Attr
	if listed != s.listed || a.cluster != s.cluster || a.weight() != s.weight {
		delete(d.lists, shar.Cluster{Level: int(e.Key.level), Head: s.cluster})
		delete(d.lists, shar.Cluster{Level: int(e.Key.level), Head: a.cluster})
		s.listed, s.cluster, s.weight = listed, a.cluster, a.weight()
		d.revision++
		d.farthest = max(d.farthest, d.pf.Hops(best.Path), d.pf.Hops(e.Chosen.Path))
	}
}

// Weight returns that of a subcluster which Subclusters lists.
func (d *Discoverer) Weight(level int, sub shar.Station) clusterform.Weight {
	if e := d.find(key{int32(level), sub}); e != nil {
		return e.State.weight
	}
	return 0
}

// Revision changes whenever the result of Subclusters or of Weight does.
func (d *Discoverer) Revision() uint64 { return d.revision }

// Farthest returns the hops to the farthest subcluster for which the last Decide raised the Revision.
func (d *Discoverer) Farthest() int { return d.farthest }

// Subclusters lists, in order, the subclusters of a cluster that this station
// is a member of. The caller must not change the list.
func (d *Discoverer) Subclusters(c shar.Cluster) []shar.Station {
	if list, known := d.lists[c]; known {
		return list
	}
	found := make([]shar.Station, 0, 128)
	for _, e := range d.rib.Entries {
		if e.State.listed && e.State.cluster == c.Head && int(e.Key.level) == c.Level {
			found = append(found, e.Key.sub)
		}
	}
	if len(found) == 0 {
		return nil
	}
	slices.SortFunc(found, shar.Station.Compare)
	list := make([]shar.Station, len(found)) // with no room to spare
	copy(list, found)
	d.lists[c] = list
	return list
}

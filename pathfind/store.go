package pathfind

import (
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
)

const (
	// keepDead is how long a dead fragment outlives its last path, so that a
	// stale copy cannot bring it back.
	keepDead = 30 * time.Second
	// maxDead bounds those. Losing one costs time, never correctness.
	maxDead = 1 << 14
)

// name is what all versions of a fragment share.
type name struct {
	from, to shar.Station
	digest   uint32
}

type fragment struct {
	Fragment
	refs    int32  // nodes over it, news of it, and a tombstone
	next    int32  // in its bucket
	teller  uint16 // the link that brought this version, if told
	offered uint16 // branches of our own tree over it
	told    bool
	isNews  bool
	public  bool // it was in our tree when the news came
	buried  bool
}

type tombstone struct {
	frag  int32
	until time.Duration // 0 until the next sweep stamps it
}

// store is the thesis's set "all": the newest known version of each fragment.
type store struct {
	arena[fragment]
	// The fragments are their own hash table, which takes a fifth of the room of a map.
	buckets    []int32
	tombstones []tombstone
}

var seed = maphash.MakeSeed()

func newStore() store { return store{arena: newArena[fragment](), buckets: make([]int32, pageSize)} }

func (fr Fragment) name() name { return name{fr.From, fr.To, fr.Digest} }

// place returns the index that leads to a fragment's name, or the 0 that ends its bucket.
func (s *store) place(n name) *int32 {
	i := &s.buckets[maphash.Comparable(seed, n)&uint64(len(s.buckets)-1)]
	for *i != 0 && s.at(*i).name() != n {
		i = &s.at(*i).next
	}
	return i
}

// find returns the index of any version of a fragment, or 0.
func (s *store) find(fr Fragment) int32 { return *s.place(fr.name()) }

func (s *store) add(fr Fragment) int32 {
	if old := s.buckets; s.len() >= 2*len(old) {
		s.buckets = make([]int32, 2*len(old))
		for _, i := range old {
			for i != 0 {
				moved := s.at(i)
				*s.place(moved.name()) = i
				i, moved.next = moved.next, 0
			}
		}
	}
	i := s.arena.add(fragment{Fragment: fr})
	*s.place(fr.name()) = i
	return i
}

func (s *store) release(i int32) {
	fr := s.at(i)
	if fr.refs--; fr.refs == 0 {
		*s.place(fr.name()) = fr.next
		s.remove(i)
	}
}

func (s *store) bury(i int32) {
	if fr := s.at(i); !fr.buried {
		fr.buried = true
		fr.refs++
		s.tombstones = append(s.tombstones, tombstone{frag: i})
	}
}

// sweep runs with each flush rather than on a timer: an idle station keeps its
// last few tombstones.
func (s *store) sweep(now time.Duration) {
	for i := len(s.tombstones) - 1; i >= 0 && s.tombstones[i].until == 0; i-- {
		s.tombstones[i].until = now + keepDead
	}
	for len(s.tombstones) > 0 && (s.tombstones[0].until <= now || len(s.tombstones) > maxDead) {
		s.at(s.tombstones[0].frag).buried = false
		s.release(s.tombstones[0].frag)
		s.tombstones = s.tombstones[1:]
	}
}

// No version follows lastVersion, so nothing bad can be said under it: a link there counts as
// alive. Only a lie gets a link that far, and its paths are then withdrawn without a cause.
const lastVersion = math.MaxUint32

func after(version uint32) uint32 { return min(version, lastVersion-1) + 1 }

// newer orders what is said of one link. At one version death wins, so that the claim reaches
// the link's owner, which can refute it.
func newer(fr, than Fragment) bool {
	return fr.Version > than.Version || (fr.Version == than.Version && fr.Cost == Gone && than.Cost != Gone)
}

// learn stores a fragment if it is newer than ours, and returns its index. A
// live fragment that no path uses is stored only if one is about to.
func (f *Finder) learn(fr Fragment, teller Link, wanted bool) int32 {
	if fr.Cost == Gone && fr.From != f.self {
		fr.Version = min(fr.Version, lastVersion-1)
	}
	i := f.store.find(fr)
	switch known := i != 0; {
	case !known && fr.Cost != Gone:
		if wanted {
			i = f.store.add(fr)
		}
		return i
	case !known:
		i = f.store.add(fr)
	case fr.From == f.self || newer(fr, f.store.at(i).Fragment):
		f.store.at(i).Fragment = fr
		f.epoch++
		f.markNews(i, teller)
	default:
		if wanted && f.store.at(i).Cost == Gone && fr.Cost != Gone {
			f.markNews(i, -1) // a stale offer is answered with Notify
		}
		return i
	}
	if fr.Cost == Gone {
		f.store.bury(i)
		switch {
		case fr.From == f.self || fr.Digest != 0:
		case fr.To == f.self:
			f.suspects = append(f.suspects, fr.From)
		default:
			f.suspects = append(f.suspects, fr.To)
			if slices.ContainsFunc(f.links, func(n neighbor) bool { return n.station == fr.To }) {
				f.markNews(i, teller) // the far end may not have noticed yet
			}
		}
	}
	return i
}

func (f *Finder) markNews(i int32, teller Link) {
	fr := f.store.at(i)
	fr.teller, fr.told = uint16(teller), teller >= 0
	// Whether we offered it is noted now: by the time of the flush our records
	// have left the dead path, and the cause must still go out with them.
	fr.public = fr.public || fr.offered > 0
	if !fr.isNews {
		fr.isNews = true
		fr.refs++
		f.news = append(f.news, i)
	}
}

// flushNews tells everyone of changes to fragments that we offered. Any other
// death goes only to the neighbours that still offer the link, or are its far end.
func (f *Finder) flushNews() (public []Fragment, private map[Link][]Fragment) {
	anyPrivate := false
	for _, i := range f.news {
		fr := f.store.at(i)
		if fr.public {
			public = append(public, fr.Fragment)
		}
		fr.isNews = !fr.public && fr.Cost == Gone && fr.From != f.self
		anyPrivate = anyPrivate || fr.isNews
	}
	if anyPrivate {
		private = f.staleOffers()
	}
	for _, i := range f.news {
		f.store.at(i).isNews, f.store.at(i).public = false, false
		f.store.release(i)
	}
	f.news = nil
	return public, private
}

func (f *Finder) staleOffers() map[Link][]Fragment {
	stale := map[Link][]Fragment{}
	told := map[int32]Link{}
	for l, n := range f.links {
		link := Link(l)
		tell := func(i int32) {
			if fr := f.store.at(i); fr.isNews && (!fr.told || Link(fr.teller) != link) && told[i] != link+1 {
				told[i] = link + 1
				stale[link] = append(stale[link], fr.Fragment)
			}
		}
		for _, p := range n.slots {
			tell(f.node(p).frag)
		}
		for _, i := range f.news {
			if fr := f.store.at(i); n.slots != nil && fr.To == n.station && fr.Digest == 0 {
				tell(i)
			}
		}
	}
	return stale
}

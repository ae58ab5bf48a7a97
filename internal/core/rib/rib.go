// Package rib is the one mechanism under CF and CD: records that spread as in
// BGP, each over a path that PF holds. For each key there is what every
// neighbour offers (the thesis's InputRIB) and one choice (its LocalRIB). All
// neighbours are sent that choice, so it is the OutputRIB too.
package rib

import (
	"fmt"
	"slices"

	"github.com/shar-mesh/shar/pathfind"
)

const (
	// MaxKeys bounds the records that one neighbour offers. A flat cluster needs one for each
	// station. A table announces at most half as many, so that it is never refused for them.
	MaxKeys = 1 << 15
	// MaxOffers bounds the offers of all neighbours together, and the keys that are remembered.
	// Beyond it, those neighbours are refused that offer more than the average.
	MaxOffers = 1 << 20
)

// Route is a record's attributes with its path. A route over the empty path
// originates here.
type Route[A any] struct {
	Attr A
	Path pathfind.Path
}

// Entry is all that a table holds for one key. State belongs to the policy.
type Entry[K comparable, A, S any] struct {
	Key    K
	Active bool // whether Chosen is announced
	dirty  bool
	slot   uint16 // our own tree has fewer branches
	Offers []Route[A]
	Chosen Route[A]
	State  S

	short pathfind.Path // Chosen's path, as it is in our tree
	index int32
}

// Slot returns where Chosen ends in our tree.
func (e *Entry[K, A, S]) Slot() pathfind.Slot { return pathfind.Slot(e.slot) }

// Table is a set of entries, in an order that depends only on their history.
type Table[K comparable, A, S any] struct {
	Entries []*Entry[K, A, S]
	// Shorten returns and holds the form in which a key's path is sent. It may be nil.
	Shorten func(K, pathfind.Path) pathfind.Path

	pf     *pathfind.Finder
	dirty  []*Entry[K, A, S]
	epoch  uint32
	offers int
	byLink []int // offers
	active int
	full   bool // a record has gone unannounced for want of room
}

// New returns an empty table over the paths of pf.
func New[K comparable, A, S any](pf *pathfind.Finder) *Table[K, A, S] {
	return &Table[K, A, S]{pf: pf}
}

// Add makes an entry for a key that has none. The caller sees to finding it again.
func (t *Table[K, A, S]) Add(key K) *Entry[K, A, S] {
	e := &Entry[K, A, S]{Key: key, index: int32(len(t.Entries))}
	t.Entries = append(t.Entries, e)
	return e
}

// Remove drops an entry that has no offers and is not announced.
func (t *Table[K, A, S]) Remove(e *Entry[K, A, S]) {
	last := len(t.Entries) - 1
	t.Entries[e.index], t.Entries[last].index = t.Entries[last], e.index
	t.Entries[last] = nil
	t.Entries = t.Entries[:last]
}

// Update is Route Update: the neighbour's offer replaces its last one.
func (t *Table[K, A, S]) Update(e *Entry[K, A, S], link pathfind.Link, attr A, slot pathfind.Slot) error {
	t.Touch(e)
	for int(link) >= len(t.byLink) {
		t.byLink = append(t.byLink, 0)
	}
	if n := t.byLink[link]; n >= MaxKeys || (max(t.offers, len(t.Entries)) >= MaxOffers && n*len(t.byLink) >= t.offers) {
		return fmt.Errorf("the offered records are %w", pathfind.ErrLimit)
	}
	path, err := t.pf.Tag(link, slot)
	if err != nil {
		return err
	}
	t.Withdraw(e, link)
	if n := len(e.Offers); n == cap(e.Offers) {
		// A quarter more, where append would double it.
		e.Offers = append(make([]Route[A], 0, n+n/4+2), e.Offers...)
	}
	e.Offers = append(e.Offers, Route[A]{attr, path})
	t.offers++
	t.byLink[link]++
	return nil
}

// Withdraw is Route Withdraw.
func (t *Table[K, A, S]) Withdraw(e *Entry[K, A, S], link pathfind.Link) {
	for i, o := range e.Offers {
		if t.pf.Link(o.Path) == link {
			t.pf.Untag(o.Path)
			e.Offers = slices.Delete(e.Offers, i, i+1)
			t.offers--
			t.byLink[link]--
			t.Touch(e)
			return
		}
	}
}

// Close drops everything that a neighbour offered.
func (t *Table[K, A, S]) Close(link pathfind.Link) {
	for _, e := range t.Entries {
		t.Withdraw(e, link)
	}
}

// Touch marks an entry to be decided again.
func (t *Table[K, A, S]) Touch(e *Entry[K, A, S]) {
	if !e.dirty {
		e.dirty = true
		t.dirty = append(t.dirty, e)
	}
}

// TouchAll marks every entry.
func (t *Table[K, A, S]) TouchAll() {
	for _, e := range t.Entries {
		t.Touch(e)
	}
}

// Dirty returns, once, the entries to decide again: those touched, or all of
// them if a path has changed its cost.
func (t *Table[K, A, S]) Dirty() []*Entry[K, A, S] {
	if epoch := t.pf.Epoch(); epoch != t.epoch || t.Freed() {
		t.epoch, t.full = epoch, false
		t.TouchAll()
	}
	dirty := t.dirty
	t.dirty = nil
	for _, e := range dirty {
		e.dirty = false
	}
	return dirty
}

// Best returns the cheapest usable offer among those that the judge allows, and
// its cost, which is Gone if there is none. A tie goes to the judge's lowest
// mark; then to the link in use, so that equal paths cause no news; and then to
// the lowest link, so that records share branches.
func (t *Table[K, A, S]) Best(e *Entry[K, A, S], judge func(*A) (mark uint32, allowed bool)) (Route[A], pathfind.Cost) {
	inUse := pathfind.Link(-1)
	if e.Active && e.Chosen.Path != 0 {
		inUse = t.pf.Link(e.Chosen.Path)
	}
	var best Route[A]
	bestCost, bestTie := pathfind.Gone, uint64(0)
	for i := range e.Offers {
		o := &e.Offers[i]
		cost := t.pf.Cost(o.Path)
		if cost == pathfind.Gone || cost > bestCost || (!t.pf.Fits(o.Path) && (o.Path != e.Chosen.Path || t.Outdated(e))) {
			continue
		}
		mark, allowed := judge(&o.Attr)
		tie := uint64(mark) << 32
		if link := t.pf.Link(o.Path); link != inUse {
			tie += uint64(link) + 1
		}
		if allowed && (cost < bestCost || tie < bestTie) {
			best, bestCost, bestTie = *o, cost, tie
		}
	}
	return best, bestCost
}

// Room reports whether an entry may be announced. If not, it is dirty again once there is room.
func (t *Table[K, A, S]) Room(e *Entry[K, A, S]) bool {
	room := e.Active || t.active < MaxKeys/2
	t.full = t.full || !room
	return room
}

// Freed reports whether entries wait for room that there now is.
func (t *Table[K, A, S]) Freed() bool { return t.full && t.active < MaxKeys/2 }

// Announce makes a route the entry's choice, and puts its path into our tree.
func (t *Table[K, A, S]) Announce(e *Entry[K, A, S], r Route[A]) {
	short := t.shorten(e.Key, r.Path)
	slot := t.pf.Offer(short)
	t.pf.Untag(short)
	t.pf.Hold(r.Path)
	t.Retract(e)
	e.Chosen, e.short, e.slot, e.Active = r, short, uint16(slot), true
	t.active++
}

// Outdated reports whether a choice whose path is still usable must be announced again, because
// that now has another short form.
func (t *Table[K, A, S]) Outdated(e *Entry[K, A, S]) bool {
	short := t.shorten(e.Key, e.Chosen.Path)
	t.pf.Untag(short)
	return short != e.short
}

func (t *Table[K, A, S]) shorten(key K, p pathfind.Path) pathfind.Path {
	if t.Shorten != nil {
		return t.Shorten(key, p)
	}
	t.pf.Hold(p)
	return p
}

// Retract leaves the entry with no choice.
func (t *Table[K, A, S]) Retract(e *Entry[K, A, S]) {
	if t.pf.Retract(e.Slot()); e.Active {
		t.active--
	}
	t.pf.Untag(e.Chosen.Path)
	e.Chosen, e.short, e.slot, e.Active = Route[A]{}, 0, 0, false
}

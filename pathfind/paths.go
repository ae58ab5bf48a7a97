package pathfind

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/shar-mesh/shar"
)

// Limits on what neighbours can make a station hold. A mesh of 100,000 brings
// a few thousand branches per neighbour if none is abridged.
const (
	maxSlots = 1 << 16
	maxNodes = 1 << 21

	// What a station offers stays well within what its neighbours take, whatever it is
	// offered itself: release 044e819 refuses twice as many hops. A longer path is not used.
	maxUsedHops, maxUsedSlots = 2048, maxSlots / 4
)

// ErrLimit marks an error caused by a neighbour that offers more than PF holds.
var ErrLimit = errors.New("over the limit")

// node is a path: its parent's path and one more fragment.
type node struct {
	parent           Path
	frag             int32 // 0 for a path that runs through this station, or is too long
	refs             int32
	cost             Cost // 0 until it is asked for
	link, hops       uint16
	slot             uint16 // in our own tree; 0 if we do not offer it
	closed, abridged bool
}

func (f *Finder) node(p Path) *node { return f.nodes.at(int32(p)) }

func (f *Finder) last(p Path) *Fragment { return &f.store.at(f.node(p).frag).Fragment }

func (f *Finder) grow(parent Path, frag int32, link Link) Path {
	f.Hold(parent)
	if frag != 0 {
		f.store.at(frag).refs++
	}
	return Path(f.nodes.add(node{parent: parent, frag: frag, refs: 1, link: uint16(link), hops: f.node(parent).hops + 1}))
}

// Receive applies a neighbour's changes. After an error the two are out of
// step, and the link must be closed.
func (f *Finder) Receive(link Link, c Changes) error {
	for _, fr := range c.Notify {
		if !validCost(fr.Cost) {
			return fmt.Errorf("a fragment has the cost %d", fr.Cost)
		}
		if fr.From != f.self {
			f.learn(fr, link, false)
		} else {
			f.refute(fr)
		}
	}
	for _, b := range c.Update {
		if err := f.addBranch(link, b); err != nil {
			return err
		}
	}
	for _, slot := range c.Withdraw {
		p := f.offeredAt(link, slot)
		if p == 0 || slot == 0 {
			return fmt.Errorf("slot %d is withdrawn but was not offered", slot)
		}
		f.links[link].slots[slot] = 0
		f.Untag(p)
	}
	return nil
}

// refute answers a version of one of our own fragments that we never made, with
// a newer one, so that a neighbour's fault does not outlast the neighbour.
func (f *Finder) refute(fr Fragment) {
	if i := f.store.find(fr); i != 0 {
		if ours := f.store.at(i).Fragment; fr.Version >= ours.Version && fr != ours && ours.Version != lastVersion {
			ours.Version = after(fr.Version)
			f.learn(ours, -1, false)
		}
	}
}

// own gives a link of ours a new version and cost.
func (f *Finder) own(to shar.Station, cost Cost, link Link, wanted bool) int32 {
	f.version++
	fr := Fragment{From: f.self, To: to, Version: f.version, Cost: cost}
	if i := f.store.find(fr); i != 0 {
		fr.Version = max(fr.Version, after(f.store.at(i).Version))
	}
	return f.learn(fr, link, wanted)
}

func validCost(c Cost) bool { return c == Gone || (c >= 1 && c <= MaxCost) }

func (f *Finder) offeredAt(link Link, slot Slot) Path {
	if slots := f.links[link].slots; uint64(slot) < uint64(len(slots)) {
		return slots[slot]
	}
	return 0
}

func (f *Finder) addBranch(link Link, b Branch) error {
	parent := f.offeredAt(link, b.Parent)
	switch {
	case parent == 0 || f.offeredAt(link, b.Slot) != 0 || !validCost(b.Cost):
		return fmt.Errorf("branch %d does not fit the tree", b.Slot)
	case b.Slot >= maxSlots ||
		(f.nodes.len() >= maxNodes && len(f.links[link].slots)*len(f.links) >= maxNodes):
		return fmt.Errorf("the offered tree is %w", ErrLimit)
	}
	n := &f.links[link]
	if size := int(b.Slot) + 1; size > cap(n.slots) {
		// A quarter more, where append would double it.
		n.slots = append(make([]Path, 0, size+size/4+8), n.slots...)
	}
	n.slots = n.slots[:max(len(n.slots), int(b.Slot)+1)]
	if parent == n.unusable || b.To == f.self || f.node(parent).hops >= maxUsedHops {
		n.slots[b.Slot] = n.unusable
		f.Hold(n.unusable)
		return nil
	}
	frag := f.learn(Fragment{f.last(parent).To, b.To, b.Version, b.Cost, b.Digest}, link, true)
	n.slots[b.Slot] = f.grow(parent, frag, link)
	return nil
}

// Tag returns the path over a link to a slot of the neighbour's tree, and holds
// it until Untag.
func (f *Finder) Tag(link Link, slot Slot) (Path, error) {
	p := f.offeredAt(link, slot)
	if p == 0 {
		return 0, fmt.Errorf("a record names slot %d, which is not offered", slot)
	}
	f.Hold(p)
	return p, nil
}

// Hold keeps a path until one more Untag, even if the neighbour withdraws it.
func (f *Finder) Hold(p Path) {
	if p != 0 {
		f.node(p).refs++
	}
}

// Untag lets go of a path.
func (f *Finder) Untag(p Path) {
	for p != 0 {
		n := f.node(p)
		if n.refs--; n.refs > 0 {
			return
		}
		if n.abridged {
			delete(f.abridged, step{n.parent, n.frag})
		}
		if n.frag != 0 {
			f.store.release(n.frag)
		}
		f.nodes.remove(int32(p))
		p = n.parent
	}
}

// Cost returns the cost of a path by the newest known fragments. It is Gone if
// the path runs through this station or over a dead link.
func (f *Finder) Cost(p Path) Cost {
	f.refresh()
	if cost := f.node(p).cost; cost != 0 || p == 0 {
		return cost
	}
	return f.measure(p)
}

// refresh draws the consequences of the changes of cost since it last ran.
func (f *Finder) refresh() {
	if f.costedAt == f.epoch {
		return
	}
	f.outdate()
	f.costedAt = f.epoch
	for i := range f.nodes.end {
		f.nodes.at(i).cost = 0
	}
}

func (f *Finder) measure(p Path) Cost {
	n := f.node(p)
	n.cost = Gone
	if last := f.store.at(n.frag).Cost; n.frag != 0 && !n.closed && last != Gone {
		if before := f.Cost(n.parent); before != Gone {
			n.cost = before + last
		}
	}
	return n.cost
}

// Link returns the link that a path starts with. The empty path has none.
func (f *Finder) Link(p Path) Link { return Link(f.node(p).link) }

// Last returns the last fragment of a usable path that is not empty, and the path before it.
func (f *Finder) Last(p Path) (Fragment, Path) {
	return *f.last(p), f.node(p).parent
}

// Hops returns the number of links on a path, those within summaries included.
func (f *Finder) Hops(p Path) (n int) {
	for ; p != 0; p = f.node(p).parent {
		n += f.last(p).hops()
	}
	return min(n, maxUsedHops)
}

// Stations lists the stations on a usable path, after this one. Those within a summary are
// not known, and are zero.
func (f *Finder) Stations(p Path) []shar.Station {
	var list []shar.Station
	for ; p != 0; p = f.node(p).parent {
		last := f.last(p)
		list = append(list, last.To)
		for i := 1; i < last.hops() && len(list) < maxUsedHops; i++ {
			list = append(list, shar.Station{})
		}
	}
	slices.Reverse(list)
	return list
}

// Offered yields every usable path that a neighbour offers, with the station
// where it ends. The start of an offered path is one too.
func (f *Finder) Offered() iter.Seq2[shar.Station, Path] {
	return func(yield func(shar.Station, Path) bool) {
		for _, n := range f.links {
			for _, p := range n.slots {
				if p != 0 && f.Cost(p) != Gone && !yield(f.last(p).To, p) {
					return
				}
			}
		}
	}
}

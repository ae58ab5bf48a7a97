package pathfind

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/shar-mesh/shar"
)

// Limits on what neighbours can make a station hold. A mesh of 100,000 brings
// a few thousand branches per neighbour.
const (
	maxHops  = 4096
	maxSlots = 1 << 16
	maxNodes = 1 << 21

	// What a station offers stays well within what its neighbours take, whatever it is
	// offered itself. A longer path is held, but not used.
	maxUsedHops, maxUsedSlots = maxHops / 2, maxSlots / 4
)

// ErrLimit marks an error caused by a neighbour that offers more than PF holds.
var ErrLimit = errors.New("over the limit")

// node is a path: its parent's path and one more fragment.
type node struct {
	parent Path
	frag   int32 // 0 for a path that runs through this station, or is too long
	refs   int32
	slot   Slot // in our own tree; 0 if we do not offer it
	cost   Cost // valid while epoch is the Finder's
	epoch  uint32
	link   Link
	hops   uint16
	closed bool
}

func (f *Finder) grow(parent Path, frag int32, link Link) Path {
	p := take(&f.nodes, &f.freeNodes)
	f.nodes[p] = node{parent: parent, frag: frag, refs: 1, link: link, hops: f.nodes[parent].hops + 1}
	f.Hold(parent)
	if frag != 0 {
		f.store.frags[frag].refs++
	}
	return p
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
	if i, known := f.store.index[ends{fr.From, fr.To}]; known {
		if ours := f.store.frags[i].Fragment; fr.Version >= ours.Version && fr != ours && ours.Version != lastVersion {
			ours.Version = after(fr.Version)
			f.learn(ours, -1, false)
		}
	}
}

// own gives a link of ours a new version and cost.
func (f *Finder) own(to shar.Station, cost Cost, link Link, wanted bool) int32 {
	f.version++
	fr := Fragment{f.self, to, f.version, cost}
	if i, known := f.store.index[ends{f.self, to}]; known {
		fr.Version = max(fr.Version, after(f.store.frags[i].Version))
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
	case b.Slot >= maxSlots || f.nodes[parent].hops >= maxHops ||
		(len(f.nodes)-len(f.freeNodes) >= maxNodes && len(f.links[link].slots)*len(f.links) >= maxNodes):
		return fmt.Errorf("the offered tree is %w", ErrLimit)
	}
	var frag int32
	if last := f.nodes[parent].frag; last != 0 && b.To != f.self && f.nodes[parent].hops < maxUsedHops {
		frag = f.learn(Fragment{f.store.frags[last].To, b.To, b.Version, b.Cost}, link, true)
	}
	n := &f.links[link]
	for int(b.Slot) >= len(n.slots) {
		n.slots = append(n.slots, 0)
	}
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
		f.nodes[p].refs++
	}
}

// Untag lets go of a path.
func (f *Finder) Untag(p Path) {
	for p != 0 {
		n := &f.nodes[p]
		if n.refs--; n.refs > 0 {
			return
		}
		if n.frag != 0 {
			f.store.release(n.frag)
		}
		f.freeNodes = append(f.freeNodes, p)
		p = n.parent
	}
}

// Cost returns the cost of a path by the newest known fragments. It is Gone if
// the path runs through this station or over a dead link.
func (f *Finder) Cost(p Path) Cost {
	if n := &f.nodes[p]; n.epoch == f.epoch || p == 0 {
		return n.cost
	}
	return f.measure(p)
}

func (f *Finder) measure(p Path) Cost {
	n := &f.nodes[p]
	n.epoch, n.cost = f.epoch, Gone
	if last := f.store.frags[n.frag].Cost; n.frag != 0 && !n.closed && last != Gone {
		if before := f.Cost(n.parent); before != Gone {
			n.cost = before + last
		}
	}
	return n.cost
}

// Link returns the link that a path starts with. The empty path has none.
func (f *Finder) Link(p Path) Link { return f.nodes[p].link }

// Last returns the last fragment of a usable path that is not empty, and the path before it.
func (f *Finder) Last(p Path) (Fragment, Path) {
	return f.store.frags[f.nodes[p].frag].Fragment, f.nodes[p].parent
}

// Stations lists the stations on a usable path, after this one.
func (f *Finder) Stations(p Path) []shar.Station {
	var list []shar.Station
	for ; p != 0; p = f.nodes[p].parent {
		list = append(list, f.store.frags[f.nodes[p].frag].To)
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
				if p != 0 && f.Cost(p) != Gone && !yield(f.store.frags[f.nodes[p].frag].To, p) {
					return
				}
			}
		}
	}
}

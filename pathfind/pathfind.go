// Package pathfind is PF, Path Find (thesis chapter 5). It holds the paths that
// neighbours offer, and sends on those that CF and CD choose.
//
// A path is made of fragments, each one directed link with a version that only
// its first station raises. All paths share one store of fragments, so one
// piece of bad news kills every path over that link at once.
//
// Paths are never spliced: each is this station's link to a neighbour, followed
// by a path that the neighbour itself offers. A station's paths travel as one
// tree, whose branches it numbers with slots. The thesis tags every fragment of
// a record's path; here a record names the slot where its path ends, which tags
// the same fragments. All neighbours get the same tree, and each cuts it off
// where it reaches itself.
//
// A Finder is a state machine with no sockets, clock or goroutines.
package pathfind

import (
	"math"
	"time"

	"github.com/shar-mesh/shar"
)

// Cost is the cost of a link or a path. A link's is from 1 to MaxCost, or Gone.
type Cost uint32

const (
	// MaxCost is the highest cost of a live link.
	MaxCost Cost = 1<<16 - 1
	// Gone is the cost of a dead link, and of a path that must not be used.
	Gone Cost = math.MaxUint32
)

// Link is the caller's handle for an open link: a number from 0 to 65,535, which
// may be used again after Close.
type Link int32

// Slot numbers a branch of a station's tree. Slot 0 is the station itself.
type Slot uint32

// Path is a handle for a path from this station. The zero Path is the empty
// one, from the station to itself.
type Path int32

// Fragment is one directed link, or with a Digest a summary of several: see horizon.
type Fragment struct {
	From, To shar.Station
	Version  uint32
	Cost     Cost
	Digest   uint32
}

// Branch adds a fragment to a tree. It leads from where Parent ends.
type Branch struct {
	Slot, Parent Slot
	To           shar.Station
	Version      uint32
	Cost         Cost
	Digest       uint32
}

// Changes are the messages of PF, applied in the order of the fields.
type Changes struct {
	Notify   []Fragment // newer versions of fragments
	Update   []Branch   // new branches, parents first
	Withdraw []Slot     // branches that are offered no more
}

// Finder is one station's PF.
type Finder struct {
	self    shar.Station
	version uint32 // of this station's newest fragment
	store   store
	links   []neighbor

	nodes arena[node] // index 0 is the empty path
	// epoch rises when a cost changes. The nodes' cached costs are those of costedAt.
	epoch, costedAt uint32

	abridging bool
	abridged  map[step]Path // the nodes that no neighbour offers
	summaries []summary

	tree     tree
	news     []int32 // fragments with a version that is yet to be passed on
	suspects []shar.Station
}

type neighbor struct {
	station shar.Station
	slots   []Path // slots[0] is the link itself; nil while closed
	// unusable stands for all the branches that run through this station, or are too long.
	unusable Path
}

// New returns the PF of a station that has no links yet.
func New(self shar.Station) *Finder {
	return &Finder{self: self, store: newStore(), nodes: newArena[node](), epoch: 1, tree: newTree()}
}

// Open adds a link to a neighbour.
func (f *Finder) Open(link Link, to shar.Station, cost Cost) {
	for int(link) >= len(f.links) {
		f.links = append(f.links, neighbor{})
	}
	root := f.grow(0, f.own(to, cost, link, true), link)
	f.links[link] = neighbor{station: to, slots: []Path{root}, unusable: f.grow(root, 0, link)}
}

// SetCost changes the cost of an open link. Gone advertises it as dead, but
// keeps what the neighbour offers.
func (f *Finder) SetCost(link Link, cost Cost) {
	if f.LinkCost(link) != cost {
		f.own(f.links[link].station, cost, link, false)
	}
}

// LinkCost returns the cost of an open link.
func (f *Finder) LinkCost(link Link) Cost { return f.last(f.links[link].slots[0]).Cost }

// Close drops a link, and everything that the neighbour offered.
func (f *Finder) Close(link Link) {
	f.SetCost(link, Gone)
	// Paths that are still held must stay dead if the same link opens again,
	// because its handle may then be another.
	f.node(f.links[link].slots[0]).closed = true
	f.epoch++
	for _, p := range f.links[link].slots {
		f.Untag(p)
	}
	f.Untag(f.links[link].unusable)
	f.links[link] = neighbor{}
}

// Epoch changes whenever the cost of some path may have changed.
func (f *Finder) Epoch() uint32 {
	f.refresh()
	return f.epoch
}

// Suspects returns, once, the stations into which some link was reported dead,
// or from which a link to this station was. Those that are neighbours deserve a
// probe.
func (f *Finder) Suspects() []shar.Station {
	s := f.suspects
	f.suspects = nil
	return s
}

// Flush returns the changes for every neighbour since the last call, and the
// bad news for single neighbours that still offer a dead link.
func (f *Finder) Flush(now time.Duration) (all Changes, notify map[Link][]Fragment) {
	f.refresh()
	all.Notify, notify = f.flushNews()
	all.Update, all.Withdraw = f.flushTree()
	f.dropSummaries()
	f.store.sweep(now)
	return all, notify
}

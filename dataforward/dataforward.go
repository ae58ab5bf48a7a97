// Package dataforward is DF, Data Forward (thesis chapter 8). A packet goes
// toward the lowest entry of its destination's HID to which a route is known, and
// each station decides anew. Packets need not pass through heads, and a stale
// upper part of a HID does no harm.
//
// DF keeps no state of its own, and does not allocate.
package dataforward

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// Kind says how far a route to a subcluster can be trusted. Greater is better.
type Kind uint8

// The kinds of route.
const (
	None     Kind = iota
	Stale         // lately withdrawn, over links that are still alive
	Borrowed      // offered by a neighbour in a cluster that we are not in
	Own           // in one of our clusters
	Inside        // this station is itself in the subcluster
)

// Hop is the first step of a route to a subcluster.
type Hop struct {
	Kind           Kind
	Link           pathfind.Link
	Cost, LinkCost pathfind.Cost
}

// Routes tells the route to a subcluster.
type Routes interface {
	Hop(level int, subcluster shar.ID) Hop
}

// MaxSetbacks is how many hops that make no progress a packet survives.
const MaxSetbacks = 7

// Guard travels with a packet and keeps it from circling. In a settled mesh
// every hop lowers the level that the packet is forwarded on, or else the cost
// that is left. A circle has at least one hop that does neither.
type Guard struct {
	Level    uint8
	Setbacks uint8
	Cost     pathfind.Cost
}

// NewGuard returns the guard of a packet at its source.
func NewGuard() Guard { return Guard{Level: shar.MaxRank, Cost: pathfind.Gone} }

// Verdict is what becomes of a packet.
type Verdict uint8

// The verdicts.
const (
	Forward     Verdict = iota
	Unreachable         // no route is known; the source should look the HID up again
	Circling            // the packet has had too many setbacks
)

// Next chooses the link for a packet that is not for this station, and updates
// its guard. Entries of dst that are 0 are not known yet, and are passed over.
func Next(routes Routes, dst shar.HID, guard *Guard) (pathfind.Link, Verdict) {
	// After a setback a stale route is the last resort: it may be the cause.
	level, hop := choose(routes, dst, guard.Setbacks > 0)
	if hop.Kind == None {
		return 0, Unreachable
	}
	if level > guard.Level || (level == guard.Level && hop.Cost >= guard.Cost) {
		if guard.Setbacks >= MaxSetbacks {
			return 0, Circling
		}
		guard.Setbacks++
	}
	guard.Level, guard.Cost = level, hop.Cost
	return hop.Link, Forward
}

func choose(routes Routes, dst shar.HID, wary bool) (level uint8, best Hop) {
	for i, id := range dst {
		if id == 0 {
			continue
		}
		hop := routes.Hop(i, id)
		switch {
		case hop.Kind == Inside:
			return level, best
		case hop.Kind == Own:
			if best.Kind == Borrowed && !farDearer(best, hop) {
				return level, best
			}
			return uint8(i), hop
		case hop.Kind == Stale && !wary && best.Kind == None:
			return uint8(i), hop
		case hop.Kind > best.Kind:
			level, best = uint8(i), hop
		}
	}
	return level, best
}

// farDearer reports whether a borrowed route starts with a link that costs far
// more than the way round into the same cluster.
func farDearer(borrowed, round Hop) bool { return uint64(borrowed.LinkCost) > 3*uint64(round.Cost) }

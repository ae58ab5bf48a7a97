// Package fib makes the data path's forwarding table from CD's routes. It adds what
// needs no message: shortcuts to stations in range that are not adjacent, and detours
// round links that have fallen silent.
package fib

import (
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/pathfind"
)

// Sources is the station's state that a table is made from.
type Sources struct {
	Self  shar.Station
	HID   shar.HID
	PF    *pathfind.Finder
	CD    *clusterdiscovery.Discoverer
	Links *link.Manager
}

type builder struct {
	Sources
	routes *plane.FIB
	// unjoined has the stations in range that are not adjacent.
	unjoined map[shar.Station]*link.Adjacency
	// beside has, by the mark of a station, one of those that is adjacent to it.
	beside  map[uint32]*link.Adjacency
	silent  []shar.Station
	detours *detours
	guess   []shar.ID // where packets are tried that have no detour
	// made has the next hops with shortcuts, which many routes share.
	made map[shortcutKey]pathfind.Link
}

type shortcutKey struct {
	link      pathfind.Link
	shortcuts [2]plane.Shortcut
}

// Build returns the table as things stand.
func Build(s Sources) *plane.FIB {
	b := builder{Sources: s, routes: &plane.FIB{HID: s.HID, Heard: map[shar.ID]*link.Adjacency{}}}
	b.survey()
	if len(b.silent) > 0 {
		b.detours = findDetours(s.PF, s.Self, b.silent)
		// Within one cluster the neighbours' trees show every way round. Beyond it they do not.
		if slices.ContainsFunc(s.CD.Routes(), func(r clusterdiscovery.Route) bool { return r.Cluster.Level > 0 && r.Path != 0 }) {
			b.guess = b.detours.furthest()
		}
	}
	if b.routes.Crowded = len(b.unjoined) > 0; b.routes.Crowded || b.detours != nil {
		b.made = map[shortcutKey]pathfind.Link{}
		b.routes.Table = s.CD.TableWith(b.improve)
	} else {
		b.routes.Table = s.CD.Table()
	}
	return b.routes
}

func (b *builder) survey() {
	r := b.routes
	var doubled []shar.ID
	for n := range b.Links.Heard {
		if r.Heard[n.Station.ID] != nil {
			doubled = append(doubled, n.Station.ID)
		}
		if r.Heard[n.Station.ID] = n.Adjacency; n.Link < 0 {
			b.addUnjoined(n)
			continue
		}
		for int(n.Link) >= len(r.NextHops) {
			r.NextHops = append(r.NextHops, plane.NextHop{})
		}
		r.NextHops[n.Link].Adjacency = n.Adjacency
		if nextHop := n.Adjacency.Peek(); nextHop != nil && nextHop.Silent {
			b.silent = append(b.silent, n.Station)
		}
	}
	// Between two lives of one ID, the routes decide.
	for _, id := range doubled {
		delete(r.Heard, id)
	}
}

// improve returns the next hop for a route, given its path and the others on offer.
func (b *builder) improve(hop dataforward.Hop, paths []pathfind.Path) pathfind.Link {
	next := plane.NextHop{Adjacency: b.routes.NextHops[hop.Link].Adjacency, Shortcuts: b.shortcuts(hop.Cost, paths)}
	if nextHop := next.Adjacency.Peek(); nextHop != nil && nextHop.Silent {
		if hop.Kind == dataforward.Borrowed {
			// Often one neighbour alone offers it. A route into the cluster above has more ways round.
			return -1
		}
		if next.Detour = b.detours.to(paths); next.Detour == nil {
			next.Detour, next.Guess = b.guess, true
		}
	}
	key := shortcutKey{hop.Link, next.Shortcuts}
	if next.Detour == nil {
		if next.Shortcuts[0].Adjacency == nil {
			return hop.Link
		}
		if l, ok := b.made[key]; ok {
			return l
		}
		b.made[key] = pathfind.Link(len(b.routes.NextHops))
	}
	b.routes.NextHops = append(b.routes.NextHops, next)
	return pathfind.Link(len(b.routes.NextHops) - 1)
}

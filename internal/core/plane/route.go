package plane

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// maxDetourSetbacks is how many setbacks a packet may have had and still take a detour,
// which is one more. So a packet for a stalled station comes to rest at one of its
// neighbours, well before it counts as circling.
const maxDetourSetbacks = 4

// Routes is the forwarding table at one moment. It never changes.
type Routes struct {
	HID shar.HID
	// The links in Table are indexes of NextHops.
	Table    *dataforward.Table
	NextHops []NextHop
	// Heard has the stations in range. Crowded says that some are not adjacent.
	Heard   map[shar.ID]*link.Carrier
	Crowded bool
}

// NextHop is an adjacency, and what a packet may take in its place.
type NextHop struct {
	Carrier *link.Carrier
	// Shortcuts lead to stations further along that are in range, the furthest first.
	Shortcuts [2]Shortcut
	// Detour lists the stations on a way round the adjacency, while that is silent.
	// Guess says that the packet may well come back from its end, and gets one try.
	Detour []shar.ID
	Guess  bool
}

// Shortcut is a link that is worth taking if it costs at most Limit.
type Shortcut struct {
	Carrier *link.Carrier
	Limit   pathfind.Cost
}

// way returns the way over the link if that is up and good enough. If it is not up, and
// ask is set, it is asked for.
func (s Shortcut) way(cameIn int, ask bool) (way *link.Way, asked bool) {
	if s.Carrier == nil {
		return nil, false
	}
	switch way := s.Carrier.Peek(); {
	case way == nil && ask:
		s.Carrier.Touch()
		return nil, true
	case way == nil || way.Silent || way.Cost > s.Limit:
		return nil, false
	}
	return s.Carrier.Way(cameIn), false
}

// route takes w.header one hop on. It returns no way if there is none, or if the link is
// in doubt. If the way starts a detour, via lists the stations after its first.
func (w *Worker) route(routes *Routes, cameIn int) (way *link.Way, via []shar.ID, verdict dataforward.Verdict) {
	h := &w.header
	if h.Hops++; h.Hops == 0 {
		return nil, nil, dataforward.Circling
	}
	asked := false
	if routes.Crowded {
		if way, asked = routes.direct(h.Dst()).way(cameIn, true); way != nil {
			return way, nil, dataforward.Forward
		}
	}
	l, verdict := dataforward.Next(routes.Table, h.Dst(), &h.Guard)
	if verdict != dataforward.Forward {
		return nil, nil, verdict
	}
	next := &routes.NextHops[l]
	// A shortcut may rest on a guess at another's costs. After a setback, the routes alone decide.
	for i := 0; i < len(next.Shortcuts) && next.Shortcuts[i].Carrier != nil && h.Guard.Setbacks == 0; i++ {
		if way, _ = next.Shortcuts[i].way(cameIn, !asked && i == 0); way != nil {
			return way, nil, verdict
		}
	}
	if next.Detour != nil && h.Guard.Setbacks <= maxDetourSetbacks {
		if way = routes.wayTo(next.Detour[0], cameIn); way != nil {
			setbacks := h.Guard.Setbacks + 1
			if next.Guess {
				setbacks = maxDetourSetbacks + 1
			}
			h.Guard = dataforward.NewGuard()
			if h.Guard.Setbacks = setbacks; way.Current {
				via = next.Detour[1:]
			}
			return way, via, verdict
		}
	}
	return next.Carrier.Way(cameIn), nil, dataforward.Unreachable
}

// direct is the shortcut to the destination itself. Any way round takes two hops or more.
func (r *Routes) direct(dst shar.HID) Shortcut {
	s := Shortcut{r.Heard[dst[0]], pathfind.Gone}
	if s.Carrier == nil {
		return s
	}
	for level, id := range dst {
		if hop := r.Table.Hop(level, id); hop.Kind > dataforward.Stale {
			if level == 0 {
				s.Limit = hop.Cost
			} else if hop.Kind != dataforward.Inside {
				s.Limit = hop.Cost + 2*hop.LinkCost
			}
			break
		}
	}
	return s
}

// wayTo returns the way to a station in range, if that answers.
func (r *Routes) wayTo(id shar.ID, cameIn int) *link.Way {
	way, _ := Shortcut{r.Heard[id], pathfind.Gone}.way(cameIn, false)
	return way
}

// leave is the one way out for a data datagram, whose header is w.header. If the way is
// express, it stamps the datagram in place and returns it for the caller to send, with others.
// Otherwise it returns nil, and the link sends a copy when its turn comes.
func (w *Worker) leave(way *link.Way, via []shar.ID, datagram []byte, cameIn int) []byte {
	h := &w.header
	h.PutHop(datagram)
	d := link.Datagram{Bytes: datagram, Tagged: wire.TaggedFrom + len(h.Tagged(datagram))}
	if len(via) > 0 {
		detour, inner := wire.Detour(via, datagram)
		d = link.Datagram{Bytes: detour, Tagged: len(detour), Inner: len(detour) - len(inner)}
	}
	return w.put(way, &d, cameIn)
}

func (w *Worker) put(way *link.Way, d *link.Datagram, cameIn int) []byte {
	switch h := &w.header; {
	case !way.Current && h.Marks&wire.CE != 0:
		w.Tally.Add(tally.DropQueue) // the mark would be lost, so this takes its place
	case way.Express() && d.Inner == 0:
		way.Stamp(&w.Egress.Scratch, d)
		return d.Bytes
	default:
		d.CameIn, d.Flow, d.Marks = cameIn, h.FlowKey(), h.Marks
		way.Send(&w.Egress, d)
	}
	return nil
}

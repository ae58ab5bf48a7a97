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

// FIB is the forwarding table at one moment. It never changes.
type FIB struct {
	HID shar.HID
	// The links in Table are indexes of NextHops.
	Table    *dataforward.Table
	NextHops []NextHop
	// Heard has the stations in range. Crowded says that some are not adjacent.
	Heard   map[shar.ID]*link.Adjacency
	Crowded bool
}

// NextHop is an adjacency, and what a packet may take in its place.
type NextHop struct {
	Adjacency *link.Adjacency
	// Shortcuts lead to stations further along that are in range, the furthest first.
	Shortcuts [2]Shortcut
	// Detour lists the stations on a way round the adjacency, while that is silent.
	// Guess says that the packet may well come back from its end, and gets one try.
	Detour []shar.ID
	Guess  bool
}

// Shortcut is a link that is worth taking if it costs at most Limit.
type Shortcut struct {
	Adjacency *link.Adjacency
	Limit     pathfind.Cost
}

// nextHop returns the next hop over the link if that is up and good enough. If it is not up, and
// ask is set, it is asked for.
func (s Shortcut) nextHop(cameIn int, ask bool) (nextHop *link.NextHop, asked bool) {
	if s.Adjacency == nil {
		return nil, false
	}
	switch nextHop := s.Adjacency.Peek(); {
	case nextHop == nil && ask:
		s.Adjacency.Touch()
		return nil, true
	case nextHop == nil || nextHop.Silent || nextHop.Cost > s.Limit:
		return nil, false
	}
	return s.Adjacency.NextHop(cameIn), false
}

// route takes w.header one hop on. It returns nil if there is none, or if the link is
// suspect. If the next hop starts a detour, via lists the stations after its first.
func (w *Worker) route(fib *FIB, cameIn int) (nextHop *link.NextHop, via []shar.ID, verdict dataforward.Verdict) {
	h := &w.header
	if h.Hops++; h.Hops == 0 {
		return nil, nil, dataforward.Circling
	}
	asked := false
	if fib.Crowded {
		if nextHop, asked = fib.direct(h.Dst()).nextHop(cameIn, true); nextHop != nil {
			return nextHop, nil, dataforward.Forward
		}
	}
	l, verdict := dataforward.Next(fib.Table, h.Dst(), &h.Guard)
	if verdict != dataforward.Forward {
		return nil, nil, verdict
	}
	next := &fib.NextHops[l]
	// A shortcut may rest on a guess at another's costs. After a setback, the routes alone decide.
	for i := 0; i < len(next.Shortcuts) && next.Shortcuts[i].Adjacency != nil && h.Guard.Setbacks == 0; i++ {
		if nextHop, _ = next.Shortcuts[i].nextHop(cameIn, !asked && i == 0); nextHop != nil {
			return nextHop, nil, verdict
		}
	}
	if next.Detour != nil && h.Guard.Setbacks <= maxDetourSetbacks {
		if nextHop = fib.nextHopTo(next.Detour[0], cameIn); nextHop != nil {
			setbacks := h.Guard.Setbacks + 1
			if next.Guess {
				setbacks = maxDetourSetbacks + 1
			}
			h.Guard = dataforward.NewGuard()
			if h.Guard.Setbacks = setbacks; nextHop.Current {
				via = next.Detour[1:]
			}
			return nextHop, via, verdict
		}
	}
	return next.Adjacency.NextHop(cameIn), nil, dataforward.Unreachable
}

// direct is the shortcut to the destination itself. Any way round takes two hops or more.
func (r *FIB) direct(dst shar.HID) Shortcut {
	s := Shortcut{r.Heard[dst[0]], pathfind.Gone}
	if s.Adjacency == nil {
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

// nextHopTo returns the next hop to a station in range, if that answers.
func (r *FIB) nextHopTo(id shar.ID, cameIn int) *link.NextHop {
	nextHop, _ := Shortcut{r.Heard[id], pathfind.Gone}.nextHop(cameIn, false)
	return nextHop
}

// leave is the one way out for a data datagram, whose header is w.header. If the link is
// express, it stamps the datagram in place and returns it for the caller to send, with others.
// Otherwise it returns nil, and the link sends a copy when its turn comes.
func (w *Worker) leave(nextHop *link.NextHop, via []shar.ID, datagram []byte, cameIn int) []byte {
	h := &w.header
	h.PutHop(datagram)
	d := link.Datagram{Bytes: datagram, Tagged: wire.TaggedFrom + len(h.Tagged(datagram))}
	if len(via) > 0 {
		detour, inner := wire.Detour(via, datagram)
		d = link.Datagram{Bytes: detour, Tagged: len(detour), Inner: len(detour) - len(inner)}
	}
	return w.put(nextHop, &d, cameIn)
}

func (w *Worker) put(nextHop *link.NextHop, d *link.Datagram, cameIn int) []byte {
	switch h := &w.header; {
	case !nextHop.Current && h.Marks&wire.CE != 0:
		w.Tally.Add(tally.DropQueue) // the mark would be lost, so this takes its place
	case nextHop.Express() && d.Inner == 0:
		nextHop.Stamp(&w.Egress.Scratch, d)
		return d.Bytes
	default:
		d.CameIn, d.Flow, d.Marks = cameIn, h.FlowKey(), h.Marks
		nextHop.Send(&w.Egress, d)
	}
	return nil
}

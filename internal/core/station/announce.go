package station

import (
	"github.com/shar-mesh/shar/internal/core/ribout"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// fewestHubLinks is more than the adjacencies that a station has in a crowd, where every station
// would otherwise be a hub, and a member of every cluster.
const fewestHubLinks = 16

// reviewHub makes the station a hub while it has more working links than a cluster has
// stations. A lazy one stays so until a quarter of that number has gone.
func (s *Station) reviewHub() {
	links, limit := 0, max(s.cfg.Fanout, fewestHubLinks)
	for l, n := range s.neighbors {
		if n.station.ID != 0 && s.pf.LinkCost(pathfind.Link(l)) != pathfind.Gone {
			links++
		}
	}
	if s.hub && !s.cfg.Eager {
		limit -= limit / 4
	}
	s.hub = links > limit
	s.cf.SetHub(s.hub)
}

func (s *Station) snapshot() *wire.Routing {
	return &wire.Routing{PF: s.pf.Snapshot(), CF: s.cf.Snapshot(), CD: s.cd.Snapshot()}
}

// announce sends a flush's changes. Each message is encoded once, for all neighbours that have no
// table of their own.
func (s *Station) announce(changes *wire.Routing, notify map[pathfind.Link][]pathfind.Fragment) {
	var message []byte
	anyFresh := false
	for l, n := range s.neighbors {
		anyFresh = anyFresh || n.fresh
		if n.station.ID != 0 && !n.fresh && n.sent == nil && !changes.Empty() {
			if message == nil {
				message = s.w.Routing(changes)
			}
			s.sendRouting(l, message)
		}
	}
	for l := range s.neighbors {
		if news := notify[pathfind.Link(l)]; len(news) > 0 {
			s.sendRouting(l, s.w.Routing(&wire.Routing{PF: pathfind.Changes{Notify: news}}))
		}
	}
	if s.hub || s.ribOut != nil {
		s.announceApart(changes)
	} else if anyFresh {
		message = s.w.Routing(s.snapshot())
		for l, n := range s.neighbors {
			if n.fresh {
				s.neighbors[l].fresh = false
				s.sendRouting(l, message)
			}
		}
	}
}

// announceApart sends each neighbour of a hub what concerns it. A station that is a hub no longer
// sends each what it lacks, and forgets their tables.
func (s *Station) announceApart(changes *wire.Routing) {
	snapshot := s.snapshot()
	if s.ribOut == nil {
		s.ribOut = new(ribout.Hub)
	}
	s.ribOut.Flush(snapshot, changes)
	memberships := s.cd.Memberships()
	for l := range s.neighbors {
		n, news := &s.neighbors[l], changes.PF.Notify
		if n.station.ID == 0 {
			continue
		}
		if n.sent == nil {
			if n.sent, news = new(ribout.Table), nil; !n.fresh {
				s.ribOut.Assume(n.sent, snapshot)
			}
		}
		heads := s.cf.SnapshotFor(n.station.ID, n.station.ID.Rank(s.cfg.Fanout))
		var m wire.Routing
		if s.hub {
			m = s.ribOut.Within(n.sent, heads, memberships[pathfind.Link(l)])
		} else {
			m, n.sent = s.ribOut.All(n.sent, heads), nil
		}
		if m.PF.Notify = news; n.fresh || !m.Empty() {
			s.sendRouting(l, s.w.Routing(&m))
		}
		n.fresh = false
	}
	if !s.hub {
		s.ribOut = nil
	}
}

func (s *Station) sendRouting(l int, message []byte) {
	s.count(tally.RoutingSent, 1)
	s.count(tally.RoutingBytesSent, len(message))
	s.Links.Send(pathfind.Link(l), message)
}

// broadcast sends a message to every neighbour, and returns how many there are.
func (s *Station) broadcast(message []byte) (n int) {
	for l, to := range s.neighbors {
		if to.station.ID != 0 {
			s.Links.Send(pathfind.Link(l), message)
			n++
		}
	}
	return n
}

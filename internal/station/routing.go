package station

import (
	"errors"
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/link"
	"github.com/shar-mesh/shar/internal/plane"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/internal/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// batchFor is how long changes gather before the station decides again. News of
// one event comes from several neighbours, and is passed on once.
const batchFor = 4 * time.Millisecond

// On a radio, a station that has decided radioBurst times in quick succession slows
// to once in radioBatch, and has LS wait radioSettle. In a storm of changes, haste
// only fills the shared air with news that is about to be outdated, and data waits
// behind it.
const (
	radioBurst  = 3
	radioBatch  = 150 * time.Millisecond
	radioSettle = time.Second
)

// A station that starts gives CF a head start on CD and LS: until its place has
// been still for placeStill, and at most placeLimit. When many start together the
// first places are short-lived, and each would be announced through a whole
// cluster and withdrawn again.
const (
	placeStill = 250 * time.Millisecond
	placeLimit = time.Second
)

type neighbor struct {
	station shar.Station // zero while the link is closed
	fresh   bool         // it has not had our tables yet
}

// linkHandler is the station as the link layer sees it.
type linkHandler Station

func (h *linkHandler) Opened(l pathfind.Link, to shar.Station, cost pathfind.Cost) {
	s := (*Station)(h)
	for int(l) >= len(s.neighbors) {
		s.neighbors = append(s.neighbors, neighbor{})
	}
	s.neighbors[l] = neighbor{to, true}
	s.pf.Open(l, to, cost)
	if list := s.trust.Revocations(); len(list) > 0 {
		s.Links.Send(l, s.w.Revocations(list))
	}
	s.changed()
}

func (h *linkHandler) CostChanged(l pathfind.Link, cost pathfind.Cost) {
	h.pf.SetCost(l, cost)
	(*Station)(h).changed()
}

func (h *linkHandler) Closed(l pathfind.Link) {
	h.cf.Close(l)
	h.cd.Close(l)
	h.pf.Close(l)
	h.neighbors[l] = neighbor{}
	(*Station)(h).changed()
}

func (h *linkHandler) WasAway(now time.Duration) { h.ls.Renew(now) }

func (h *linkHandler) Salvage(datagrams [][]byte) {
	for _, d := range datagrams {
		(*Station)(h).salvage(d)
	}
}

func (h *linkHandler) Message(l pathfind.Link, message []byte) error {
	s := (*Station)(h)
	var err error
	switch s.r.Type(message) {
	case wire.TypeRouting:
		err = s.onRouting(l)
	case wire.TypeLocation:
		err = s.onLocation()
	case wire.TypeRevocations:
		err = s.onRevocations()
	default:
		err = s.r.Done() // a message from a later release
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, pathfind.ErrLimit):
		s.count(tally.LimitRoutes, 1)
	default:
		s.count(tally.DropMalformed, 1)
	}
	return fmt.Errorf("its control message was refused: %w", err)
}

func (s *Station) changed() {
	s.stale = true
	if s.flushAt != 0 {
		return
	}
	s.flushAt = s.now + batchFor
	if s.Links.Wireless() {
		s.flushAt = s.batches.Reserve(s.flushAt)
	}
	s.inStorm = s.flushAt > s.now+batchFor
}

func (s *Station) onRouting(l pathfind.Link) error {
	s.count(tally.RoutingReceived, 1)
	s.changed()
	m := &s.batch
	if err := s.r.Routing(m); err != nil {
		return err
	}
	if err := s.pf.Receive(l, m.PF); err != nil {
		return err
	}
	for _, r := range m.CF {
		if err := s.cf.Receive(l, r); err != nil {
			return err
		}
	}
	for _, r := range m.CD {
		if err := s.cd.Receive(l, r); err != nil {
			return err
		}
	}
	return nil
}

// flush runs the decision processes, and tells the neighbours what changed.
func (s *Station) flush() {
	s.flushAt, s.stale, s.batch = 0, true, wire.Routing{}
	for _, suspect := range s.pf.Suspects() {
		s.Links.Suspect(s.now, suspect)
	}
	before := s.HID()
	var out wire.Routing
	var moved bool
	out.CF, moved = s.cf.Decide(s.now)
	if s.placeAt != 0 {
		if moved {
			s.placeAt = min(s.now+placeStill, s.bornAt+placeLimit)
		}
		if moved = s.placeAt <= s.now; moved {
			s.placeAt = 0
		}
	}
	if moved {
		s.cd.SetPlace(s.cf.Place())
	}
	out.CD = s.cd.Decide(s.now)
	var notify map[pathfind.Link][]pathfind.Fragment
	out.PF, notify = s.pf.Flush(s.now)
	s.count(tally.RoutingChanges, len(out.CF)+len(out.CD))
	s.announce(&out, notify)

	if revision := s.cd.Revision(); moved || revision != s.revision {
		s.revision = revision
		s.ls.SetPlace(s.now, s.cf.Place())
		if s.inStorm && s.now > s.bornAt+2*placeLimit {
			s.ls.Postpone(s.now + radioSettle)
		}
		s.challengeNamesakes()
	}
	if !before.Equal(s.HID()) {
		s.sessions.Moved(s.now)
	}
	s.unpark()
}

// announce encodes each message once: all neighbours get the same changes.
func (s *Station) announce(changes *wire.Routing, notify map[pathfind.Link][]pathfind.Fragment) {
	var message []byte
	if !changes.Empty() {
		message = s.w.Routing(changes)
	}
	anyFresh := false
	for l, n := range s.neighbors {
		anyFresh = anyFresh || n.fresh
		if n.station.ID != 0 && !n.fresh && message != nil {
			s.sendRouting(l, message)
		}
	}
	for l := range s.neighbors {
		if news := notify[pathfind.Link(l)]; len(news) > 0 {
			s.sendRouting(l, s.w.Routing(&wire.Routing{PF: pathfind.Changes{Notify: news}}))
		}
	}
	if anyFresh {
		message = s.w.Routing(&wire.Routing{PF: s.pf.Snapshot(), CF: s.cf.Snapshot(), CD: s.cd.Snapshot()})
		for l, n := range s.neighbors {
			if n.fresh {
				s.neighbors[l].fresh = false
				s.sendRouting(l, message)
			}
		}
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

// Publish gives the data path the current routes, if they have changed. The
// daemon calls it after each Tick, and the simulator before each packet.
func (s *Station) Publish() {
	if !s.stale {
		return
	}
	s.stale = false
	carriers := make([]*link.Carrier, len(s.neighbors))
	for l, n := range s.neighbors {
		if n.station.ID != 0 {
			carriers[l] = s.Links.Carrier(pathfind.Link(l))
		}
	}
	s.Plane.SetRoutes(&plane.Routes{HID: s.HID(), Table: s.cd.Table(), Carriers: carriers})
}

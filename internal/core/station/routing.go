package station

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/fib"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/ribout"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// batchFor is how long changes gather before the station decides again. News of
// one event comes from several neighbours, and is passed on once.
const batchFor = 4 * time.Millisecond

// On a busy medium a station decides once in batchDelays queueing delays, and at least once
// in batchLimit. It then sends what differs from its last decision, and not the steps between.
const batchDelays, batchLimit = 8, 2 * time.Second

// News is batched at every hop, so what follows a change far away may take as long again to arrive. LS
// waits for that, which is longer than its usual wait from about 40 hops on.
const echoPerHop = 2 * batchFor

// A station that starts gives CF a head start on CD and LS: until its place has
// been still for placeStill, and at most placeLimit. When many start together the
// first places are short-lived, and each would be announced through a whole
// cluster and withdrawn again.
const (
	placeStill = 250 * time.Millisecond
	placeLimit = time.Second
)

type neighbor struct {
	station shar.Station  // zero while the link is closed
	fresh   bool          // it has not had our tables yet
	sent    *ribout.Table // what it holds of them, while this station is a hub
	older   bool          // its release knows no weights
}

// linkHandler is the station as the link layer sees it.
type linkHandler Station

func (h *linkHandler) Opened(l pathfind.Link, to shar.Station, cost pathfind.Cost) {
	s := (*Station)(h)
	for int(l) >= len(s.neighbors) {
		s.neighbors = append(s.neighbors, neighbor{})
	}
	s.neighbors[l] = neighbor{station: to, fresh: true}
	s.deputy.dismissedBy(to) // it has forgotten whom it appointed over the last link
	s.pf.Open(l, to, cost)
	s.linkedAt, s.movedAt = cmp.Or(s.linkedAt, s.now), s.now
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
	if h.deputy.appointed == h.neighbors[l].station {
		h.deputy.appointed = shar.Station{}
	}
	h.neighbors[l] = neighbor{}
	(*Station)(h).changed()
}

func (h *linkHandler) WasAway(now time.Duration) { h.ls.Renew(now) }

func (h *linkHandler) NextHopsChanged() {
	h.stale = true
	h.sessions.NextHopsChanged(h.now)
}

func (h *linkHandler) Revocation(raw []byte) {
	if h.trust.AboutSelf(raw) && !h.trust.SelfRevoked() && (*Station)(h).Revoke(h.now, raw) != nil {
		(*Station)(h).count(tally.DropUnauthenticated, 1)
	}
}

func (h *linkHandler) Requeue(message []byte) { h.requeued = append(h.requeued, message) }

func (h *linkHandler) Salvage(datagrams [][]byte, waiting *link.Adjacency) {
	for _, d := range datagrams {
		(*Station)(h).salvage(d, waiting)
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
	case wire.TypeAppointment:
		err = s.onAppointment(l)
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
	s.flushAt = max(s.now+batchFor, s.flushedAt+min(batchDelays*s.Links.Delay(s.now), batchLimit))
}

func (s *Station) onRouting(l pathfind.Link) error {
	s.count(tally.RoutingReceived, 1)
	s.changed()
	m := &s.batch
	if err := s.r.Routing(m); err != nil {
		return err
	}
	s.neighbors[l].older = m.Older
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
	s.flushAt, s.flushedAt, s.stale, s.batch = 0, s.now, true, wire.Routing{}
	for _, suspect := range s.pf.Suspects() {
		s.Links.Suspect(s.now, suspect)
	}
	s.reviewActing()
	s.reviewHub()
	s.reviewWeights()
	before := s.HID()
	var out wire.Routing
	var moved bool
	out.CF, moved = s.cf.Decide(s.now)
	if s.placeAt != 0 {
		moved = s.awaitPlace(moved)
	}
	if moved {
		s.cd.SetPlace(s.cf.Place())
	}
	s.cd.SetLag(max(batchDelays*s.Links.Delay(s.now)-batchLimit, 0))
	out.CD = s.cd.Decide(s.now)
	var notify map[pathfind.Link][]pathfind.Fragment
	epoch := s.pf.Epoch()
	out.PF, notify = s.pf.Flush(s.now)
	s.count(tally.RoutingChanges, len(out.CF)+len(out.CD))
	s.announce(&out, notify)
	s.reviewDeputy()

	if revision := s.cd.Revision(); moved || revision != s.revision {
		s.revision = revision
		halvings, allCurrent := s.halvings()
		s.ls.SetHalvings(halvings)
		s.pf.SetAbridging(allCurrent)
		s.ls.SetPlace(s.now, s.cf.Place())
		s.echoUntil = max(s.echoUntil, s.now+echoPerHop*time.Duration(s.cd.Farthest()))
		s.ls.Postpone(s.echoUntil)
		s.challengeDuplicates()
		if s.HeadName().ID.Rank(s.cfg.Fanout) > 0 {
			s.weighAt = s.now + weighAfter + weighDelays*s.Links.Delay(s.now)
			s.changed() // a head judges by the new view
		}
	}
	if s.pf.Epoch() != epoch {
		s.changed()
	}
	if !before.Equal(s.HID()) {
		s.sessions.Moved(s.now)
	}
	s.unpark()
	s.forwardRequeued()
}

// awaitPlace reports whether CF's head start is over. It counts from the first link, and
// is longer where news travels more slowly.
func (s *Station) awaitPlace(moved bool) bool {
	if moved {
		s.movedAt = s.now
	}
	slow := s.Links.RoundTrip(s.now) + batchDelays*s.Links.Delay(s.now)
	at := min(cmp.Or(s.movedAt, s.bornAt)+placeStill+slow, cmp.Or(s.linkedAt, s.bornAt)+placeLimit+4*slow)
	if s.linkedAt == 0 && s.Links.Linking() {
		at = s.now + placeStill
	}
	if s.placeAt = min(at, s.now+placeStill); at <= s.now {
		s.placeAt = 0
	}
	return s.placeAt == 0
}

func (s *Station) buildFIB() *plane.FIB {
	return fib.Build(fib.Sources{Self: s.self, HID: s.HID(), PF: s.pf, CD: s.cd, Links: s.Links})
}

// Publish gives the data path the current routes, if they have changed. The
// daemon calls it after each Tick, and the simulator before each packet.
func (s *Station) Publish() {
	// The station publishes before it sends any packet of its own.
	if s.worker.Egress.Now = s.now; !s.stale {
		return
	}
	s.stale = false
	s.Plane.SetFIB(s.buildFIB())
}

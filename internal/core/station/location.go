package station

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/locserver"
)

// Announce puts data under a shared key of LS, in place of what this station had
// there. With no data it only listens: see Config.OnChanged.
func (s *Station) Announce(now time.Duration, key locserver.Key, data []byte) {
	s.now = now
	s.ls.Publish(now, key, data)
}

// Query looks up the records under a key. Done is called once, from within Tick.
// Their owners may have died since; a Call tells.
func (s *Station) Query(now time.Duration, r locserver.Request, done func([]locserver.Record)) {
	s.now = now
	s.queries[s.ls.Lookup(now, r)] = done
}

func (s *Station) onLocation() error {
	m, err := s.r.Location()
	if err == nil {
		s.count(tally.LocationReceived, 1)
		if !s.resignsFor(&m) {
			s.ls.Receive(s.now, m)
		}
	}
	return err
}

// drainLocation does the work that LS has left, and reports whether any of it
// was a result, which may have caused more.
func (s *Station) drainLocation() bool {
	out := s.ls.Drain()
	for i := range out.Forward {
		s.forwardLocation(&out.Forward[i])
	}
	out.Release()
	for i := range out.Flood {
		message := s.w.Location(&out.Flood[i])
		n := s.broadcast(message)
		s.count(tally.LocationSent, n)
		s.count(tally.LocationBytesSent, n*len(message))
	}
	if out.Refused+out.OverLimit > 0 {
		s.count(tally.DropMalformed, out.Refused-out.Unproven)
		s.count(tally.LimitRecords, out.OverLimit)
	}
	for _, other := range out.Twins {
		s.duplicate.cloned = s.duplicate.cloned || slices.Contains(out.Clones, other)
		s.onDuplicateID(other)
	}
	for _, r := range out.Results {
		if done := s.queries[r.Token]; done != nil {
			delete(s.queries, r.Token)
			done(r.Records)
		} else {
			s.sessions.Found(s.now, r)
		}
	}
	for _, key := range out.Changed {
		if s.cfg.OnChanged != nil {
			s.cfg.OnChanged(key)
		}
	}
	return len(out.Results)+len(out.Changed) > 0
}

// forwardLocation sends a message of LS one hop on, over the control channel, so
// that loss on a link does not lose it. A missing route does, and LS retries.
func (s *Station) forwardLocation(m *locserver.Message) {
	var routes dataforward.Routes = s.cd
	switch to := (shar.Station{ID: m.To[0], Life: m.Life}); {
	case m.Kind == locserver.Survivor, m.Kind == locserver.Challenge && s.isOurHead(to):
		routes = toHead{s}
	case m.Open == 0 && m.Life != 0:
		routes = toLife{s.cd, to}
	}
	if l, verdict := dataforward.Next(routes, m.To, &m.Guard); verdict == dataforward.Forward {
		message := s.w.Location(m)
		s.count(tally.LocationSent, 1)
		s.count(tally.LocationBytesSent, len(message))
		class, topic := queueing(m)
		s.Links.Queue(l, class, topic, message)
	}
}

// forwardRequeued finds another route for the messages that a failed link gave back.
func (s *Station) forwardRequeued() {
	for _, message := range s.requeued {
		s.r.Type(message)
		if m, err := s.r.Location(); err == nil {
			s.forwardLocation(&m)
		}
	}
	s.requeued = nil
}

// queueing gives a message's place in a link's queue. What somebody waits for goes before
// upkeep. A repeat has the topic of its original, and a record that of its older version,
// so a queue holds one of them however long it is.
func queueing(m *locserver.Message) (class link.Class, topic uint64) {
	mix := func(values ...uint64) {
		for _, v := range values {
			topic = (topic ^ v) * 0x9e3779b97f4a7c15
			topic ^= topic >> 29
		}
	}
	mix(uint64(m.Kind), uint64(m.From[0]), uint64(m.FromLife), uint64(m.Key), uint64(m.Site.Copy), uint64(m.Site.Cluster.Level))
	switch mix(uint64(m.Site.Cluster.Head)); m.Kind {
	case locserver.Register, locserver.Mirror:
		mix(uint64(m.Records[0].Owner.ID))
		return link.Registration, topic
	case locserver.Deregister, locserver.Rehomed, locserver.Changed, locserver.Conflict:
		class = link.Registration
	}
	mix(uint64(m.To[0]), uint64(m.Life), uint64(m.Token))
	return class, topic
}

// toLife routes to one life of a station, past any other with its ID.
type toLife struct {
	cd   *clusterdiscovery.Discoverer
	life shar.Station
}

func (t toLife) Hop(level int, sub shar.ID) dataforward.Hop {
	if sub == t.life.ID {
		return t.cd.HopToLife(level, t.life)
	}
	return t.cd.Hop(level, sub)
}

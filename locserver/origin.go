package locserver

import (
	"bytes"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
)

// jumpEvery limits how often a station raises its versions past those of
// another life, so that two live stations with one ID do not race.
const jumpEvery = time.Second

// origin is a station's part as the owner of records.
type origin struct {
	published []*publication // the first is its location
	silent    bool
	refreshAt time.Duration

	floor            uint64 // versions up to here were used by another life
	jumpAt, jumpedAt time.Duration
	challenged       map[uint32]time.Duration
}

type publication struct {
	record  Record
	changed bool
	copies  []*registration
}

type registration struct {
	site  Site
	seat  seat     // as it was when we registered
	home  shar.HID // as last heard
	lost  bool     // its home is said to be
	token uint32
}

// Publish puts data under a shared key, in place of what this station had
// there. Empty data withdraws it, and goes on listening for changes.
func (s *Server) Publish(now time.Duration, key Key, data []byte) {
	s.now = now
	if !key.shared() || len(data) > MaxData {
		s.out.Refused++
		return
	}
	p := s.publication(key)
	if p == nil {
		p = &publication{record: Record{Key: key, Owner: s.cfg.Self}}
		s.origin.published = append(s.origin.published, p)
	} else if bytes.Equal(p.record.Data, data) {
		return
	}
	p.record.Data, p.changed = bytes.Clone(data), true
	s.reviewSoon()
}

// SetSilent stops or resumes the registering of this station's records. The
// loser of a clash of IDs is silent, so that the ID leads to one station.
func (s *Server) SetSilent(now time.Duration, silent bool) {
	s.now, s.origin.silent = now, silent
	for _, p := range s.origin.published {
		for _, r := range p.copies {
			s.cancel(r.token)
		}
	}
	s.renew()
}

// Renew registers every record again. It is for a station that has been away
// without seeing so, as in sleep: homes count on an owner to follow the changes in
// its own clusters, and to hear of their loss.
func (s *Server) Renew(now time.Duration) {
	s.now = now
	s.renew()
}

func (s *Server) publication(key Key) *publication {
	for _, p := range s.origin.published {
		if p.record.Key == key {
			return p
		}
	}
	return nil
}

// renew gives every record a new version at the next review.
func (s *Server) renew() {
	for _, p := range s.origin.published {
		p.changed = true
	}
	s.reviewSoon()
}

func (s *Server) refresh() {
	s.origin.refreshAt = 0
	s.renew()
}

// reviewOwn registers wherever a record, a site or our first choice on the way
// to it has changed, and deregisters from the clusters that we have left.
func (s *Server) reviewOwn() {
	if s.origin.refreshAt == 0 {
		// Stations that started together must not refresh together.
		s.origin.refreshAt = s.now + refreshEvery - time.Duration(rendezvous.Mix(uint64(s.cfg.Self.Life))%uint64(refreshEvery/4))
	}
	if s.origin.silent {
		return
	}
	for _, p := range s.origin.published {
		sites := s.sites(p.record.Key)
		renewed := p.changed || !p.record.HID.Equal(s.place.HID)
		before := p.record.HID
		if renewed {
			p.changed = false
			p.record.HID, p.record.Version = s.place.HID, max(p.record.Version, s.origin.floor)+1
			s.sign(&p.record)
		}
		p.copies = slices.DeleteFunc(p.copies, func(r *registration) bool {
			if slices.Contains(sites, r.site) {
				return false
			}
			s.cancel(r.token)
			s.post(carry(Deregister, p.record, r.site), before, noticeTries, nil)
			return true
		})
		for _, site := range sites {
			r := p.copy(site)
			if r == nil {
				r = &registration{site: site}
				p.copies = append(p.copies, r)
			}
			seat := s.seatOf(p.record.Key, site)
			seat.runnerUp = shar.Station{}
			if renewed || seat != r.seat {
				r.seat = seat
				s.register(p, r)
			}
		}
	}
}

func (s *Server) sign(r *Record) {
	if s.cfg.Sign != nil {
		r.Proof = s.cfg.Sign(r)
	} else if s.cfg.Secret != nil {
		r.Proof = s.chainLink(r)
	}
}

func (p *publication) copy(site Site) *registration {
	for _, r := range p.copies {
		if r.site == site {
			return r
		}
	}
	return nil
}

func carry(kind Kind, r Record, site Site) Message {
	return Message{Kind: kind, Key: r.Key, Site: site, Records: []Record{r}}
}

func (s *Server) register(p *publication, r *registration) {
	if s.origin.silent || p.changed {
		return // the next review will
	}
	s.cancel(r.token)
	r.token = s.post(carry(Register, p.record, r.site), p.record.HID, forever, func(ack *Message) {
		r.home = ack.From
		if len(ack.Records) > 0 {
			s.onOtherLife(&ack.Records[0])
		}
	})
}

func (s *Server) onRehomed(m *Message) {
	if p := s.publication(m.Key); p != nil {
		if r := p.copy(m.Site); r != nil {
			r.home = m.From
			// It may have been a mirror that was out of reach when the record last changed.
			if m.Version != p.record.version() && s.outbox.byToken[r.token] == nil {
				s.register(p, r)
			}
		}
	}
}

// onOtherLife takes a record that a home has seen under our ID. It is from an
// earlier life of this station, from a live duplicate, or forged.
func (s *Server) onOtherLife(other *Record) {
	if other.Owner.ID != s.cfg.Self.ID {
		return
	}
	if other.Owner != s.cfg.Self {
		s.challenge(other.Owner, other.HID)
	}
	p := s.publication(other.Key)
	if p != nil && (other.Version >= p.record.Version || p.record.Version >= lastVersions) && (s.rivals(other, &p.record) || other.Version > p.record.Version) {
		if other.Version < lastVersions {
			s.origin.floor = max(s.origin.floor, other.Version)
		}
		if s.origin.jumpAt == 0 {
			s.origin.jumpAt = s.now + 1
			if s.origin.jumpedAt != 0 {
				s.origin.jumpAt = max(s.now, s.origin.jumpedAt+jumpEvery)
			}
		}
	}
}

func (s *Server) jump() {
	s.origin.jumpAt, s.origin.jumpedAt = 0, s.now
	s.renew()
}

// Homes returns where this station's location is kept, as last heard: in its own
// clusters, and in the top one.
func (s *Server) Homes() (near, top []shar.HID) {
	for _, r := range s.origin.published[0].copies {
		switch {
		case r.home == nil:
		case r.site.top():
			top = append(top, r.home)
		default:
			near = append(near, r.home)
		}
	}
	return near, top
}

package locserver

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
)

// keepSeen is how long a view must last before another station is sure to have acted
// on it too. The two sides of a cut may notice it 18 s apart, and a review may then
// wait for maxSettle.
const keepSeen = 25 * time.Second

// home is a station's part in holding others' records.
type home struct {
	records map[Key][]*holding // by owner ID
	count   int
	byOwner map[shar.ID]int
	dropAt  time.Duration // the first of the roles'
}

// holding is the newest record of one owner under one key. It is stored once,
// however many of its sites lead here.
type holding struct {
	record  Record
	expires time.Duration
	roles   []*role
	// Under a shared key, news is for the other owners to hear, and a newcomer has
	// yet to hear of them. Both wait for a Register, since a Mirror may come first.
	news, newcomer bool
	notice         uint32 // the token of the last Changed to its owner
	untold         bool   // there has been another change since that was sent
}

// role is one reason to hold a record.
type role struct {
	site Site
	// partner is the runner-up that has our mirror, or for a mirror its home.
	partner shar.Station
	mirror  bool
	at      shar.HID // our HID when we took the role, or last told the owner of it
	token   uint32   // of the mirroring or hand-over under way
	notice  uint32   // the token of the last Rehomed, which must not outlive the role
	leaving bool
	// The copy has been in its right place from since on. If it is no longer, and
	// somebody else is to see to that, it is dropped at dropAt.
	since, dropAt time.Duration
}

// Records returns how many records this station holds, mirrors included.
func (s *Server) Records() int { return s.home.count }

// Forget drops the records that match, such as those of a station that has been revoked.
func (s *Server) Forget(now time.Duration, match func(*Record) bool) {
	s.now = now
	for _, key := range slices.Sorted(maps.Keys(s.home.records)) {
		for _, h := range slices.Clone(s.home.records[key]) {
			for drop := match(&h.record); drop && len(h.roles) > 0; {
				s.endRole(h, h.roles[0])
			}
		}
	}
}

// TopCopies lists the top copies of a station's location that this one is the home
// of, with the address that they give.
func (s *Server) TopCopies(owner shar.Station) (copies []int, hid shar.HID) {
	for _, h := range s.home.records[Key(owner.ID)] {
		for _, d := range h.roles {
			if h.record.Owner == owner && d.site.top() && !d.mirror {
				copies, hid = append(copies, d.site.Copy), h.record.HID
			}
		}
	}
	return copies, hid
}

func (h *home) find(key Key, owner shar.ID) (int, bool) {
	return slices.BinarySearchFunc(h.records[key], owner, func(x *holding, id shar.ID) int {
		return x.record.Owner.Compare(shar.Station{ID: id, Life: x.record.Owner.Life})
	})
}

// store keeps the newer of a record and the one held. It returns nil if there
// is no room.
func (s *Server) store(r *Record, by Kind) (h *holding, newer bool) {
	i, held := s.home.find(r.Key, r.Owner.ID)
	if !held {
		if s.home.count >= maxRecords || len(s.home.records[r.Key]) >= maxOwners || (r.Key.shared() && s.home.byOwner[r.Owner.ID] >= maxOwned) {
			return nil, false
		}
		h = &holding{record: *r, expires: s.now + expireAfter, news: len(r.Data) > 0, newcomer: r.Key.shared()}
		s.home.records[r.Key] = slices.Insert(s.home.records[r.Key], i, h)
		s.home.count++
		s.home.byOwner[r.Owner.ID]++
		return h, true
	}
	h = s.home.records[r.Key][i]
	switch rival := s.rivals(r, &h.record); {
	case r.Version <= h.record.Version && (!rival || h.record.Version < lastVersions):
		return h, false
	case rival && by == Mirror && r.Version >= lastVersions && (h.record.Version < lastVersions || r.Version <= h.record.Version):
		// Any rival replaces one of the last versions. If a mirror could bring that back,
		// two homes that mirror each other would pass the pair round for ever.
		return h, false
	case rival:
		s.post(toOwner(&h.record, Message{Kind: Conflict, Records: []Record{*r}}), nil, noticeTries, nil)
		h.news, h.newcomer = h.news || len(r.Data) > 0, r.Key.shared()
	}
	h.news = h.news || !bytes.Equal(r.Data, h.record.Data)
	h.record, h.expires = *r, s.now+expireAfter
	return h, true
}

func (s *Server) onRegister(m *Message) {
	r := &m.Records[0]
	h, newer := s.store(r, m.Kind)
	if h == nil {
		s.out.OverLimit++
		return
	}
	fromOwner := m.From[0] == r.Owner.ID && m.FromLife == r.Owner.Life
	ack := Message{Kind: Ack}
	if s.rivals(r, &h.record) {
		if fromOwner {
			ack.Records = []Record{h.record}
		} else if m.Kind == Register {
			s.post(toOwner(r, Message{Kind: Conflict, Records: []Record{h.record}}), nil, noticeTries, nil)
		}
	}
	s.reply(m, ack)
	if newer {
		for _, d := range h.roles {
			if !d.mirror {
				d.partner = shar.Station{} // its mirror is out of date
			}
		}
	}
	s.takeRole(h, m, fromOwner)
	s.tend(h, false)
	if m.Kind == Register && m.Site.top() {
		s.tellOthers(h)
	}
}

func (s *Server) takeRole(h *holding, m *Message, fromOwner bool) {
	i := slices.IndexFunc(h.roles, func(d *role) bool { return d.site == m.Site })
	if i < 0 {
		i, h.roles = len(h.roles), append(h.roles, &role{site: m.Site, mirror: true})
	}
	d := h.roles[i]
	if d.since, d.dropAt = s.now, 0; d.leaving {
		// It has come back while we were handing it over: the two views differ,
		// and the acknowledgement of our hand-over must not end the role.
		s.cancel(d.token)
		d.leaving = false
	}
	switch {
	case m.Kind == Register && d.mirror:
		d.mirror, d.partner = false, shar.Station{}
	case m.Kind == Mirror && d.mirror:
		d.partner, d.at = shar.Station{ID: m.From[0], Life: m.FromLife}, s.place.HID
	}
	if m.Kind == Register {
		// The owner may take the sender for the home, though the copy has been here all along.
		if d.at = nil; fromOwner {
			d.at = s.place.HID // the acknowledgement tells it
		}
	}
}

// tellOthers tells the other owners under a shared key that a record changed,
// and a newcomer that there are others.
func (s *Server) tellOthers(h *holding) {
	for _, other := range s.home.records[h.record.Key] {
		if other != h && h.news {
			s.tell(other)
		}
		if other != h && h.newcomer && len(other.record.Data) > 0 {
			h.newcomer = false
			s.tell(h)
		}
	}
	h.news, h.newcomer = false, false
}

// tell has one notice to an owner under way at a time, which stands for all the changes
// until it is acknowledged.
func (s *Server) tell(to *holding) {
	if to.untold = s.outbox.byToken[to.notice] != nil; to.untold {
		return
	}
	to.notice = s.post(toOwner(&to.record, Message{Kind: Changed, Key: to.record.Key}), nil, noticeTries, func(*Message) {
		if to.untold && len(to.roles) > 0 {
			s.tell(to)
		}
	})
}

// onDeregister needs no trust in the sender: the owner's newer record shows by
// itself which sites it has left.
func (s *Server) onDeregister(m *Message) {
	s.reply(m, Message{Kind: Ack})
	if _, held := s.home.find(m.Key, m.Records[0].Owner.ID); !held {
		return
	}
	h, _ := s.store(&m.Records[0], m.Kind)
	for _, d := range h.roles {
		if d.site == m.Site && !d.mirror && d.partner.ID != 0 && d.partner != s.cfg.Self {
			s.post(s.toPartner(carry(Deregister, h.record, d.site), d), nil, noticeTries, nil)
		}
	}
	s.tend(h, false)
}

func (s *Server) toPartner(m Message, d *role) Message {
	m.To, m.Life = shar.HID{d.partner.ID}, d.partner.Life
	return m
}

func (s *Server) reviewHeld() {
	s.home.dropAt = 0
	for _, key := range slices.Sorted(maps.Keys(s.home.records)) {
		for _, h := range slices.Clone(s.home.records[key]) {
			s.tend(h, true)
		}
	}
}

// tend brings a holding in line with the view. Only a settled view may send a
// record away; otherwise two stations could toss it back and forth.
func (s *Server) tend(h *holding, settled bool) {
	for _, d := range slices.Clone(h.roles) {
		if !d.site.covers(h.record.HID) || h.expires <= s.now {
			s.endRole(h, d)
			continue
		}
		switch seat := s.seatOf(h.record.Key, d.site); {
		case d.leaving:
		case seat.level == 0 && seat.first == s.cfg.Self:
			s.serve(h, d, seat.runnerUp)
		case d.mirror && seat.runnerUp == s.cfg.Self && seat.first == d.partner:
		case !settled:
			s.reviewSoon()
			continue
		case !s.homeSees(d) && !s.ownerSees(d, seat):
			s.handOver(h, d)
		case d.dropAt == 0 || d.dropAt > s.now:
			d.dropAt = cmp.Or(d.dropAt, s.now+keepSeen)
			s.home.dropAt = pace.Earlier(s.home.dropAt, d.dropAt)
			continue
		default:
			s.endRole(h, d)
		}
		if d.dropAt != 0 {
			d.since, d.dropAt = s.now, 0
		}
	}
}

// homeSees reports whether a mirror's home is still in our cluster, and so sees what
// we see. It may be dead all the same, and not yet missed.
func (s *Server) homeSees(d *role) bool {
	cluster := s.place.HID.Cluster(0)
	return d.mirror && d.at.Cluster(0) == cluster && slices.Contains(s.subclusters(cluster), d.partner)
}

// ownerSees reports whether a copy's way has turned aside in a cluster that its
// owner is in, while we have stayed where we were. The owner then registers again
// by itself, and a hand-over would do the same work twice. That does not hold for a
// copy that came lately: the owner may never have seen the view that brought it here.
func (s *Server) ownerSees(d *role, seat seat) bool {
	hid, turnedAt := s.place.HID, s.now
	if d.dropAt != 0 {
		turnedAt = d.dropAt - keepSeen
	}
	return d.site.top() && turnedAt-d.since >= keepSeen && seat.first.ID != 0 && seat.level >= s.widest() &&
		len(d.at) == len(hid) && d.at[seat.level:].Equal(hid[seat.level:])
}

// serve does the work of a copy's rightful home.
func (s *Server) serve(h *holding, d *role, runnerUp shar.Station) {
	if d.mirror {
		d.mirror, d.partner, d.at = false, shar.Station{}, nil
	}
	if !d.at.Equal(s.place.HID) {
		d.at, d.since = s.place.HID, s.now
		if d.site.top() {
			s.cancel(d.notice)
			d.notice = s.post(toOwner(&h.record, Message{Kind: Rehomed, Key: h.record.Key, Site: d.site, Version: h.record.version()}), nil, noticeTries, nil)
		}
	}
	if d.partner != runnerUp {
		s.cancel(d.token)
		d.partner = runnerUp
		if runnerUp != s.cfg.Self {
			d.token = s.post(s.toPartner(carry(Mirror, h.record, d.site), d), nil, proxyTries, nil)
		}
	}
}

func (s *Server) handOver(h *holding, d *role) {
	s.cancel(d.token)
	s.cancel(d.notice)
	d.token = s.post(carry(Register, h.record, d.site), h.record.HID, proxyTries, func(ack *Message) {
		if ack == nil && d.site.top() {
			// The owner never gives up, and registers again when it hears of a home that lacks its version.
			s.post(toOwner(&h.record, Message{Kind: Rehomed, Key: h.record.Key, Site: d.site}), nil, noticeTries, nil)
		}
		d.leaving, d.since = false, s.now
		switch seat := s.seatOf(h.record.Key, d.site); s.cfg.Self {
		case seat.first:
			d.mirror = true // so that serve starts afresh
			s.tend(h, false)
		case seat.runnerUp:
			d.mirror, d.partner, d.at = true, seat.first, s.place.HID
		default:
			s.endRole(h, d)
		}
	})
	d.leaving = d.token != 0
}

func (s *Server) endRole(h *holding, d *role) {
	s.cancel(d.token)
	s.cancel(d.notice)
	h.roles = slices.DeleteFunc(h.roles, func(x *role) bool { return x == d })
	if len(h.roles) > 0 {
		return
	}
	key := h.record.Key
	s.home.count--
	if s.home.byOwner[h.record.Owner.ID]--; s.home.byOwner[h.record.Owner.ID] == 0 {
		delete(s.home.byOwner, h.record.Owner.ID)
	}
	s.home.records[key] = slices.DeleteFunc(s.home.records[key], func(x *holding) bool { return x == h })
	if len(s.home.records[key]) == 0 {
		delete(s.home.records, key)
	}
}

func (s *Server) onQuery(m *Message) {
	answer := Message{Kind: Answer, Site: m.Site}
	for _, h := range s.home.records[m.Key] {
		r := &h.record
		failed := r.Owner.Life == m.Version.Life && (r.Version == m.Version.Version || (r.Version < m.Version.Version && m.Version.Version < lastVersions))
		if !failed && h.expires > s.now && (len(r.Data) > 0 || !m.Key.shared()) {
			answer.Records = append(answer.Records, *r)
		}
	}
	if len(answer.Records) > maxAnswer {
		// Those that share the most clusters with the asker are the nearest. The lowest ID
		// stays too, so that all who ask have one in common.
		slices.SortStableFunc(answer.Records[1:], func(a, b Record) int { return common(b.HID, m.From) - common(a.HID, m.From) })
		answer.Records = answer.Records[:maxAnswer]
	}
	s.reply(m, answer)
}

func common(a, b shar.HID) (n int) {
	for i := range min(len(a), len(b)) {
		if a[i] == b[i] {
			n++
		}
	}
	return n
}

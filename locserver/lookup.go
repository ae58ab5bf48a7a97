package locserver

import (
	"cmp"
	"slices"
	"time"
)

const (
	// nearWait is how long a lookup waits for one cluster before it widens. A
	// late answer still counts.
	nearWait = 250 * time.Millisecond
	// The top is asked again while none of its copies has answered, since a query
	// is lost wherever a route is missing.
	topWait, topTries = 500 * time.Millisecond, 4
	// Once one top copy has answered, the others get as long again and mergeWait.
	mergeWait = 150 * time.Millisecond
)

// Request says what to look up.
type Request struct {
	Key Key
	// Failed names a record that led nowhere, so that the query passes it.
	Failed Version
	// Top skips the nearby copies of a location.
	Top bool
}

// Result ends a lookup. No records means not found.
type Result struct {
	Token   uint32
	Key     Key
	Records []Record
}

type lookup struct {
	Request
	token    uint32
	sites    []Site // not yet asked
	asked    Site
	tries    int           // at the top
	topAt    time.Duration // when it was first asked
	answered [topCopies]bool
	found    []Record
	due      time.Duration
}

// Lookup starts a query, and returns the token that its Result will bear.
func (s *Server) Lookup(now time.Duration, r Request) uint32 {
	s.now = now
	l := &lookup{Request: r, token: s.nextToken(), sites: s.sites(r.Key)}
	if len(s.lookups) >= maxLookups {
		s.out.OverLimit++
		s.conclude(l)
		return l.token
	}
	if r.Top {
		l.sites = l.sites[len(l.sites)-topCopies:]
	}
	s.lookups = append(s.lookups, l)
	s.widen(l)
	return l.token
}

// widen asks the next cluster out. The top copies are asked all at once.
func (s *Server) widen(l *lookup) {
	ask := l.sites
	if l.asked = ask[0]; l.asked.top() {
		l.tries, l.topAt, l.due = l.tries+1, cmp.Or(l.topAt, s.now), s.now+topWait+s.patience()
	} else {
		ask, l.sites, l.due = ask[:1], ask[1:], s.now+nearWait+2*s.hop
	}
	for _, site := range ask {
		s.send(s.toHome(Message{Kind: Query, Token: l.token, Key: l.Key, Site: site, Version: l.Failed}, s.place.HID))
	}
}

func (s *Server) onAnswer(m *Message) {
	i := slices.IndexFunc(s.lookups, func(l *lookup) bool { return l.token == m.Token })
	if i < 0 {
		return
	}
	l := s.lookups[i]
	for _, r := range m.Records {
		l.merge(r)
	}
	top := m.Site.top()
	if top && !slices.Contains(l.answered[:], true) {
		l.tries, l.due = topTries, 2*s.now-l.topAt+mergeWait+s.patience()
	}
	if top {
		l.answered[m.Site.Copy] = true
	}
	switch {
	case !slices.Contains(l.answered[:], false), len(l.found) > 0 && !l.Key.shared():
		s.conclude(l)
	case !top && m.Site == l.asked:
		s.widen(l)
	}
}

func (l *lookup) merge(r Record) {
	i := slices.IndexFunc(l.found, func(x Record) bool { return x.Owner.ID == r.Owner.ID })
	switch {
	case r.Key != l.Key:
	case i >= 0 && r.Version > l.found[i].Version:
		l.found[i] = r
	case i < 0 && len(l.found) < topCopies*maxAnswer:
		l.found = append(l.found, r)
	}
}

func (s *Server) conclude(l *lookup) {
	s.lookups = slices.DeleteFunc(s.lookups, func(x *lookup) bool { return x == l })
	slices.SortFunc(l.found, func(a, b Record) int { return a.Owner.Compare(b.Owner) })
	s.out.Results = append(s.out.Results, Result{l.token, l.Key, l.found})
}

func (s *Server) advanceLookups() {
	for _, l := range slices.Clone(s.lookups) {
		switch {
		case !s.due(l.due):
		case l.tries < topTries:
			s.widen(l)
		default:
			s.conclude(l)
		}
	}
}

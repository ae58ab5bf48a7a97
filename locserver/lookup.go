package locserver

import (
	"slices"
	"time"
)

const (
	// nearWait is how long a lookup waits for one cluster before it widens. A
	// late answer still counts.
	nearWait = 250 * time.Millisecond
	topWait  = 2 * time.Second
	// mergeWait is how long the other top copies of a shared key get, once one
	// has answered.
	mergeWait = 250 * time.Millisecond
)

// Request says what to look up.
type Request struct {
	Key Key
	// Failed names a record that led nowhere, so that the query passes it.
	Failed Version
	// Top skips the nearby copies. Under a shared key, they list only the owners
	// in their own cluster.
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
	awaiting int // answers from the top
	found    []Record
	due      time.Duration
}

// Lookup starts a query, and returns the token that its Result will bear.
func (s *Server) Lookup(now time.Duration, r Request) uint32 {
	s.now = now
	l := &lookup{Request: r, token: s.nextToken(), sites: s.sites()}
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
	n := 1
	l.asked, l.due = l.sites[0], s.now+nearWait
	if l.asked.top() {
		n, l.awaiting, l.due = topCopies, topCopies, s.now+topWait
	}
	for _, site := range l.sites[:n] {
		s.send(s.toHome(Message{Kind: Query, Token: l.token, Key: l.Key, Site: site, Failed: l.Failed}, s.place.HID))
	}
	l.sites = l.sites[n:]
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
	if m.Site.top() {
		l.awaiting--
	}
	switch {
	case m.Site.top() && l.Key.shared() && l.awaiting > 0:
		l.due = min(l.due, s.now+mergeWait)
	case len(l.found) > 0 || (m.Site.top() && l.awaiting == 0):
		s.conclude(l)
	case m.Site == l.asked && len(l.sites) > 0:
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
		case len(l.sites) > 0:
			s.widen(l)
		default:
			s.conclude(l)
		}
	}
}

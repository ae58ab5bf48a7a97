package locserver

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
)

func lostNotice(from shar.ID, token int, lost ...Subcluster) Message {
	return Message{Kind: Lost, From: shar.HID{from}, FromLife: 1, Token: uint32(token), Lost: lost}
}

func TestNoticesOfLostHomesArePassedOnAtABoundedRate(t *testing.T) {
	m := newMesh(3, nil)
	s, gone, token := m.servers[0], Subcluster{ID: 40}, 0
	passed := func(n int, lost ...Subcluster) int {
		m.flooded, m.overLimit = 0, 0
		for range n {
			token++
			m.give(s, lostNotice(9, token, lost...))
			m.give(s, lostNotice(9, token, lost...)) // by another neighbour
		}
		return m.flooded
	}
	if n := passed(1, Subcluster{ID: 2}); n != 0 {
		t.Error("it passed on the loss of a station that has been in view all along")
	}
	many := make([]Subcluster, 257)
	for i := range many {
		many[i].ID = shar.ID(100 + i)
	}
	if n := passed(1, many...); n != 0 || m.overLimit == 0 {
		t.Errorf("it passed on, or did not count, a notice of %d losses", len(many))
	}
	if n := passed(200, gone); n != 64 || m.overLimit != 2*(200-64) {
		t.Errorf("of a burst it passed on %d, and counted %d", n, m.overLimit)
	}
	m.run(10 * time.Second)
	if n := passed(200, gone); n != 10 {
		t.Errorf("10 s later it passed on %d", n)
	}
}

func TestAnOwnerRegistersAgainOnlyOnItsHomesHeadsWordAndSeldom(t *testing.T) {
	const head = 9
	for from, want := range map[shar.ID]int{head: 3 + 3, head + 1: 0} {
		m := newMesh(3, nil)
		s, acted := m.servers[0], 0
		r := s.origin.published[0].copies[0]
		for token := range 70 {
			r.home = shar.HID{40, head} // as if it had answered from deep in another cluster
			before := r.token
			m.give(s, lostNotice(from, token, Subcluster{ID: 40}))
			if m.run(time.Second); r.token != before {
				acted++
			}
		}
		if acted != want {
			t.Errorf("70 s of notices from %v made it register %d times, want %d", from, acted, want)
		}
	}
}

// view is one station's own, by level.
type view [][]shar.Station

func (v *view) Subclusters(c shar.Cluster) []shar.Station { return (*v)[c.Level] }

func TestStationsThatLeftBeforeTheirHeadMissedThemAreNotLost(t *testing.T) {
	for _, c := range []struct {
		name    string
		inReach bool
		missed  time.Duration
	}{{"at once", true, 0}, {"1.5 s later", true, 1500 * time.Millisecond}, {"2.5 s later", true, 2500 * time.Millisecond}, {"cut off", false, 0}} {
		stations := []shar.Station{{ID: 1, Life: 1}, {ID: 2, Life: 1}, {ID: 3, Life: 1}}
		shared, ofHead := view{stations, stations[:1]}, view{stations, stations[:1]}
		m := newMesh(3, func(cfg *Config) {
			if cfg.View = &shared; cfg.Self.ID == 1 {
				cfg.View = &ofHead
			}
		})
		place := func(s *Server, head shar.ID) {
			s.SetPlace(m.now, clusterform.Place{HID: shar.HID{s.cfg.Self.ID, head}, Top: 1, Members: []shar.Cluster{{Level: 1}, {Head: head}}})
		}
		for _, s := range m.servers {
			place(s, 1)
		}
		m.run(time.Minute)
		if !c.inReach {
			m.servers = m.servers[:1]
		}
		for _, s := range m.servers[1:] {
			place(s, 9)
		}
		m.run(c.missed)
		ofHead[0] = stations[:1]
		place(m.servers[0], 1)
		if m.run(time.Minute); (m.flooded == 0) != c.inReach {
			t.Errorf("%s: %d notices flooded", c.name, m.flooded)
		}
	}
}

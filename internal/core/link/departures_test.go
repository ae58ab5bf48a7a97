package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
)

func TestAfterTwoDeparturesASilentLinkIsGivenUpSooner(t *testing.T) {
	for _, c := range []struct {
		name      string
		departed  []shar.ID
		returns   bool
		rest      time.Duration
		givesItUp bool
	}{
		{name: "one departure", departed: []shar.ID{2}},
		{name: "two", departed: []shar.ID{2, 3}, givesItUp: true},
		{name: "two, a minute ago", departed: []shar.ID{2, 3}, rest: time.Minute},
		{name: "two, and the second has come back", departed: []shar.ID{2, 3}, returns: true, rest: 3 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			m, away := stationtest.New(4), map[shar.ID]bool{}
			m.Passes = func(from, to shar.ID, _ []byte) bool { return !away[from] && !away[to] }
			m.Run(5 * time.Second)
			a := m.Nodes[0]
			leaves := func(id shar.ID, d time.Duration) (givenUp bool) {
				sendFor(m, a, id, 20*time.Millisecond, 200*time.Millisecond)
				before := a.Count(tally.LinksSuspected)
				away[id] = true
				sendFor(m, a, id, 20*time.Millisecond, d)
				return a.Count(tally.LinksSuspected) > before
			}
			for _, id := range c.departed {
				if !leaves(id, 3*time.Second) {
					t.Fatalf("the link to %d was not given up in 3 s", id)
				}
			}
			away[3] = away[3] && !c.returns
			if m.Run(c.rest); leaves(4, time.Second) != c.givesItUp {
				t.Errorf("given up within a second: %v, want %v", !c.givesItUp, c.givesItUp)
			}
		})
	}
}

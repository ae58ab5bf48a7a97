package clusterdiscovery

import (
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/pathfind"
)

// onLine returns the CD of station 1, in two clusters, at the end of a line of 100. The branch
// in slot n of its one neighbour ends n+1 hops away.
func onLine(t *testing.T, a, b shar.Cluster) *Discoverer {
	t.Helper()
	pf := pathfind.New(shar.Station{ID: 1, Life: 1})
	pf.Open(0, shar.Station{ID: 2, Life: 1}, 1)
	var c pathfind.Changes
	for slot := pathfind.Slot(1); slot < 99; slot++ {
		c.Update = append(c.Update, pathfind.Branch{Slot: slot, Parent: slot - 1, To: shar.Station{ID: shar.ID(slot + 2), Life: 1}, Cost: 1})
	}
	if err := pf.Receive(0, c); err != nil {
		t.Fatal(err)
	}
	d := New(pf)
	d.SetPlace(clusterform.Place{Members: []shar.Cluster{a, b}})
	return d
}

func TestTheListsFollowEachChangeAndSayHowFarOffItWas(t *testing.T) {
	a, b := shar.Cluster{Level: 1, Head: 100}, shar.Cluster{Level: 1, Head: 200}
	d, now := onLine(t, a, b), time.Second
	head := func(id shar.ID, version uint32) clusterform.Head {
		return clusterform.Head{Station: shar.Station{ID: id, Life: 1}, Version: version}
	}
	ids := func(c shar.Cluster) (list []shar.ID) {
		for _, s := range d.Subclusters(c) {
			list = append(list, s.ID)
		}
		return list
	}
	for _, step := range []struct {
		name     string
		record   Record
		inA, inB []shar.ID
		farthest int
	}{
		{"a far one comes", Record{Cluster: a, Subcluster: head(90, 1), Slot: 79}, []shar.ID{90}, nil, 80},
		{"a near one comes", Record{Cluster: a, Subcluster: head(10, 1), Slot: 4}, []shar.ID{10, 90}, nil, 5},
		{"only a path changes", Record{Cluster: a, Subcluster: head(90, 1), Slot: 69}, []shar.ID{10, 90}, nil, 0},
		{"the near one moves", Record{Cluster: b, Subcluster: head(10, 2), Slot: 4}, []shar.ID{90}, []shar.ID{10}, 5},
		{"the far one goes", Record{Cluster: a, Subcluster: head(90, 1), Withdrawn: true}, nil, []shar.ID{10}, 70},
	} {
		if err := d.Receive(0, step.record); err != nil {
			t.Fatal(err)
		}
		now += time.Second
		if d.Decide(now); !slices.Equal(ids(a), step.inA) || !slices.Equal(ids(b), step.inB) || d.Farthest() != step.farthest {
			t.Errorf("%s: the clusters hold %v and %v, and it was %d hops off", step.name, ids(a), ids(b), d.Farthest())
		}
	}
}

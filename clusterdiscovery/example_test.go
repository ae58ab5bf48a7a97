package clusterdiscovery_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/pathfind"
)

func station(id shar.ID) shar.Station { return shar.Station{ID: id, Life: 1} }

// A member of cluster 16 uses the record of a fellow member. That of another
// cluster it only borrows.
func Example() {
	pf := pathfind.New(station(1))
	pf.Open(0, station(2), 10)
	pf.Open(1, station(3), 10)
	ours, theirs := shar.Cluster{Head: 16}, shar.Cluster{Head: 32}

	cd := clusterdiscovery.New(pf)
	cd.SetPlace(clusterform.Place{
		Members: []shar.Cluster{ours},
		Pairs:   []clusterform.Pair{{Cluster: ours, Subcluster: clusterform.Head{Station: station(1)}}},
	})
	_ = cd.Receive(0, clusterdiscovery.Record{Cluster: ours, Subcluster: clusterform.Head{Station: station(2)}})
	_ = cd.Receive(1, clusterdiscovery.Record{Cluster: theirs, Subcluster: clusterform.Head{Station: station(3)}})
	fmt.Println(len(cd.Decide(time.Second)), "records for", cd.Subclusters(ours))
	fmt.Println(cd.Hop(0, 2).Kind == dataforward.Own, cd.Hop(0, 3).Kind == dataforward.Borrowed)
	// Output:
	// 2 records for [{1 1} {2 1}]
	// true true
}

// Six neighbours represent one subcluster, each dearer than the last. One by one
// their links die, or they leave it.
func TestARouteThatWorsensIsHeldBack(t *testing.T) {
	t.Run("after two dead links", func(t *testing.T) { worsen(t, true, " 0s+ 0s+ 0s+ 0s- 160ms+ 160ms- 480ms+") })
	t.Run("at once with no cause", func(t *testing.T) {
		worsen(t, false, " 0s+ 0s- 160ms+ 160ms- 480ms+ 480ms- 1.12s+ 1.12s- 2.4s+")
	})
}

func worsen(t *testing.T, linksDie bool, want string) {
	t.Helper()
	pf := pathfind.New(station(1))
	cd, top := clusterdiscovery.New(pf), shar.Cluster{Level: 1}
	cd.SetPlace(clusterform.Place{Top: 1, Members: []shar.Cluster{top}})
	record := clusterdiscovery.Record{Cluster: top, Subcluster: clusterform.Head{Station: station(16)}}
	receive := func(link pathfind.Link) {
		if err := cd.Receive(link, record); err != nil {
			t.Fatal(err)
		}
	}
	for link := range pathfind.Link(6) {
		pf.Open(link, station(shar.ID(link+2)), pathfind.Cost(link+1))
		receive(link)
	}
	now, story := time.Second, ""
	decide := func() {
		for _, r := range cd.Decide(now) {
			story += fmt.Sprint(" ", now-time.Second, map[bool]string{true: "-", false: "+"}[r.Withdrawn])
		}
	}
	decide()
	record.Withdrawn = true
	for link := range pathfind.Link(4) {
		if receive(link); linksDie {
			pf.SetCost(link, pathfind.Gone)
		}
		if decide(); cd.Hop(1, 16).Link != link+1 {
			t.Errorf("it forwards on %+v after link %d left", cd.Hop(1, 16), link)
		}
		if link >= 2 || !linksDie {
			now = cd.Deadline()
			decide()
		}
	}
	if story != want {
		t.Errorf("it announced%s\nwant        %s", story, want)
	}
	receive(4)
	receive(5)
	oldest := map[bool]pathfind.Link{true: 4, false: 0}[linksDie]
	if decide(); cd.Hop(1, 16).Kind != dataforward.Stale || cd.Hop(1, 16).Link != oldest {
		t.Errorf("with no offers it forwards on %+v, not on the oldest route that is whole", cd.Hop(1, 16))
	}
	for cd.Deadline() != 0 {
		now = cd.Deadline()
		decide()
	}
	if cd.Hop(1, 16).Kind != dataforward.None {
		t.Error("the stale route stays for ever")
	}
}

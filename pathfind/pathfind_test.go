package pathfind_test

import (
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

func node(id shar.ID) shar.Station { return shar.Station{ID: id, Life: 1} }

// diamond returns the PF of station 1, with links to 2 and 3 that each offer the path 4, 5.
// Every link costs 10.
func diamond(t *testing.T) (*pathfind.Finder, [2]pathfind.Path) {
	t.Helper()
	pf := pathfind.New(node(1))
	var paths [2]pathfind.Path
	for link := range pathfind.Link(2) {
		pf.Open(link, node(shar.ID(link+2)), 10)
		receive(t, pf, link, pathfind.Changes{Update: []pathfind.Branch{
			{Slot: 1, To: node(4), Version: 5, Cost: 10}, {Slot: 2, Parent: 1, To: node(5), Version: 5, Cost: 10},
		}})
		paths[link], _ = pf.Tag(link, 2)
	}
	pf.Flush(time.Second)
	return pf, paths
}

func receive(t *testing.T, pf *pathfind.Finder, link pathfind.Link, c pathfind.Changes) {
	t.Helper()
	if err := pf.Receive(link, c); err != nil {
		t.Fatal(err)
	}
}

func news(from, to shar.ID, version uint32, cost pathfind.Cost) pathfind.Changes {
	return pathfind.Changes{Notify: []pathfind.Fragment{{From: node(from), To: node(to), Version: version, Cost: cost}}}
}

func TestOneNewerFragmentChangesEveryPathOverItsLink(t *testing.T) {
	pf, paths := diamond(t)
	for _, step := range []struct {
		version    uint32
		cost, want pathfind.Cost
	}{{4, 99, 30}, {5, 99, 30}, {6, 15, 35}, {6, pathfind.Gone, pathfind.Gone}, {6, 15, pathfind.Gone}, {7, 10, 30}} {
		if receive(t, pf, 0, news(4, 5, step.version, step.cost)); pf.Cost(paths[0]) != step.want || pf.Cost(paths[1]) != step.want {
			t.Fatalf("after %+v the paths cost %d and %d", step, pf.Cost(paths[0]), pf.Cost(paths[1]))
		}
	}
}

func TestADeathGoesToAllIfWeOfferedTheLinkAndElseToThoseWhoDo(t *testing.T) {
	death := news(4, 5, 6, pathfind.Gone)
	pf, _ := diamond(t)
	receive(t, pf, 0, death)
	if all, notify := pf.Flush(time.Second); len(all.Notify) != 0 || len(notify) != 1 || !slices.Equal(notify[1], death.Notify) {
		t.Errorf("of a link that it did not offer, it tells all %v, and some %v", all.Notify, notify)
	}
	pf, paths := diamond(t)
	pf.Offer(paths[0])
	receive(t, pf, 0, death)
	if all, _ := pf.Flush(time.Second); !slices.Equal(all.Notify, death.Notify) {
		t.Errorf("of a link that it offered, it tells all %v", all.Notify)
	}
}

func TestAPathBackThroughThisStationIsNeverUsed(t *testing.T) {
	pf, _ := diamond(t)
	receive(t, pf, 0, pathfind.Changes{Update: []pathfind.Branch{
		{Slot: 3, To: node(1), Version: 1, Cost: 1}, {Slot: 4, Parent: 3, To: node(9), Version: 1, Cost: 1},
	}})
	if p, err := pf.Tag(0, 4); err != nil || pf.Cost(p) != pathfind.Gone {
		t.Errorf("it costs %d, with the error %v", pf.Cost(p), err)
	}
}

func TestAForgedVersionOfOurOwnLinkIsRefuted(t *testing.T) {
	pf, paths := diamond(t)
	pf.Offer(paths[0])
	receive(t, pf, 1, news(1, 2, 1000, pathfind.Gone))
	if all, _ := pf.Flush(time.Second); pf.Cost(paths[0]) != 30 || !slices.Equal(all.Notify, news(1, 2, 1001, 10).Notify) {
		t.Errorf("the path costs %d, and it tells %v", pf.Cost(paths[0]), all.Notify)
	}
}

func TestABranchThatPassesBetweenRecordsIsNotSentAgain(t *testing.T) {
	pf, paths := diamond(t)
	slot := pf.Offer(paths[0])
	if all, _ := pf.Flush(time.Second); len(all.Update) != 3 {
		t.Fatalf("a path of three hops was sent as %v", all.Update)
	}
	pf.Retract(slot)
	pf.Offer(paths[0])
	if all, _ := pf.Flush(time.Second); len(all.Update)+len(all.Withdraw) != 0 {
		t.Errorf("it sent %+v", all)
	}
	pf.Retract(slot)
	if all, _ := pf.Flush(time.Second); len(all.Withdraw) != 3 || len(pf.Tree()) != 0 {
		t.Errorf("it withdrew %v, and still offers %v", all.Withdraw, pf.Tree())
	}
}

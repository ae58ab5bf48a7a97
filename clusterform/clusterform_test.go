package clusterform_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/pathfind"
)

// between returns station 2, whose neighbours 20 and 10 are heads, at the given costs.
func between(t *testing.T, lazy bool, to20, to10 pathfind.Cost) (*clusterform.Former, *pathfind.Finder) {
	t.Helper()
	self := shar.Station{ID: 2, Life: 1}
	pf := pathfind.New(self)
	cf := clusterform.New(self, 0, lazy, pf)
	for link, cost := range []pathfind.Cost{to20, to10} {
		head := clusterform.Head{Station: shar.Station{ID: shar.ID(20 - 10*link), Life: 1}}
		pf.Open(pathfind.Link(link), head.Station, cost)
		if err := cf.Receive(pathfind.Link(link), clusterform.Record{Chain: []clusterform.Head{head}}); err != nil {
			t.Fatal(err)
		}
	}
	cf.Decide(time.Second)
	return cf, pf
}

func TestTheNearestHeadIsChosenAndATieGoesToTheLowestID(t *testing.T) {
	for to20, want := range map[pathfind.Cost]shar.ID{29: 20, 30: 10, 31: 10} {
		if cf, _ := between(t, false, to20, 30); cf.Place().HID[1] != want {
			t.Errorf("with 20 at the cost %d and 10 at 30, the HID is %v", to20, cf.Place().HID)
		}
	}
}

func TestALazyStationKeepsItsHeadUntilAnotherIsAThirdNearer(t *testing.T) {
	for _, c := range []struct {
		lazy  bool
		after time.Duration
		to10  pathfind.Cost
		want  shar.ID
	}{
		{true, time.Second, 20, 20}, {true, time.Second, 19, 10}, {true, time.Second - 1, 29, 10}, {false, time.Second, 29, 10},
	} {
		cf, pf := between(t, c.lazy, 30, 40)
		pf.SetCost(1, c.to10)
		if _, moved := cf.Decide(time.Second + c.after); cf.Place().HID[1] != c.want || moved != (c.want == 10) {
			t.Errorf("%+v: the HID is %v", c, cf.Place().HID)
		}
	}
}

func TestEachNewHeadGetsANewVersionAndNoHeadAWithdrawal(t *testing.T) {
	cf, pf := between(t, true, 30, 40)
	before := cf.Place().Pairs[0].Subcluster.Version
	pf.SetCost(0, pathfind.Gone)
	if cf.Decide(time.Minute); cf.Place().HID[1] != 10 || cf.Place().Pairs[0].Subcluster.Version <= before {
		t.Errorf("after its head went, its place is %+v", cf.Place())
	}
	cf.Close(1)
	if records, _ := cf.Decide(time.Minute); len(records) != 1 || len(records[0].Chain) != 0 || cf.Place().Top != 0 {
		t.Errorf("with no head it announces %+v, and its place is %+v", records, cf.Place())
	}
}

func TestAChainThatNoHierarchyHasIsRefused(t *testing.T) {
	cf, _ := between(t, true, 30, 40)
	head := clusterform.Head{Station: shar.Station{ID: 10, Life: 1}}
	for _, r := range []clusterform.Record{
		{Level: -1}, {Level: shar.MaxRank}, {Chain: []clusterform.Head{{}}}, {Level: shar.MaxRank - 1, Chain: []clusterform.Head{head, head}},
	} {
		if cf.Receive(0, r) == nil {
			t.Errorf("%+v was taken", r)
		}
	}
}

func TestAStationKeepsItsPlaceWhileItWaitsForADeputy(t *testing.T) {
	deputy := clusterform.Head{Station: shar.Station{ID: 20, Life: 2}}
	for _, comes := range []bool{true, false} {
		cf, pf := between(t, true, 30, 40)
		cf.AwaitDeputies(1, time.Second)
		pf.SetCost(0, pathfind.Gone)
		if records, moved := cf.Decide(time.Minute); moved || len(records) != 1 || len(records[0].Chain) != 0 {
			t.Fatalf("it is to withdraw its route and stay, but announces %+v from %v", records, cf.Place().HID)
		}
		if comes {
			pf.Open(2, shar.Station{ID: 3, Life: 1}, 50)
			if err := cf.Receive(2, clusterform.Record{Chain: []clusterform.Head{deputy}}); err != nil {
				t.Fatal(err)
			}
			cf.Decide(time.Minute)
		}
		if cf.Deadline() != time.Minute+time.Second {
			t.Fatalf("it waits until %v", cf.Deadline())
		}
		if cf.Decide(cf.Deadline()); (cf.Place().HID[1] == 20) != comes || cf.Deadline() != 0 {
			t.Errorf("the deputy comes: %v; the HID is then %v", comes, cf.Place().HID)
		}
	}
}

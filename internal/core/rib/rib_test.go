package rib

import (
	"errors"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// table has marks for attributes. A mark of 0 is not allowed.
type table = Table[int, uint32, struct{}]

func judge(mark *uint32) (uint32, bool) { return *mark, *mark != 0 }

func newTable(costs ...pathfind.Cost) (*table, *pathfind.Finder) {
	pf := pathfind.New(shar.Station{ID: 1, Life: 1})
	for link, cost := range costs {
		pf.Open(pathfind.Link(link), shar.Station{ID: shar.ID(link + 2), Life: 1}, cost)
	}
	return New[int, uint32, struct{}](pf), pf
}

func TestTheBestOfferIsByCostThenMarkThenUseThenLink(t *testing.T) {
	for _, c := range []struct {
		name        string
		costs       []pathfind.Cost
		marks       []uint32
		inUse, want pathfind.Link
	}{
		{"the cheapest", []pathfind.Cost{5, 4, 6}, []uint32{1, 9, 1}, 0, 1},
		{"only if it is allowed", []pathfind.Cost{5, 4, 6}, []uint32{1, 0, 1}, 2, 0},
		{"the lowest mark", []pathfind.Cost{5, 5, 5}, []uint32{3, 3, 2}, 0, 2},
		{"the link in use", []pathfind.Cost{5, 5, 5}, []uint32{1, 1, 1}, 2, 2},
		{"the lowest link", []pathfind.Cost{6, 5, 5}, []uint32{1, 1, 1}, 0, 1},
	} {
		table, pf := newTable(c.costs...)
		e := table.Add(7)
		for link, mark := range c.marks {
			if err := table.Update(e, pathfind.Link(link), mark, 0); err != nil {
				t.Fatal(err)
			}
		}
		table.Announce(e, e.Offers[c.inUse])
		if best, cost := table.Best(e, judge); pf.Link(best.Path) != c.want || cost != c.costs[c.want] {
			t.Errorf("%s: got link %d at the cost %d", c.name, pf.Link(best.Path), cost)
		}
	}
}

func TestANeighborHasOneOfferForAKeyUntilItsLinkCloses(t *testing.T) {
	table, _ := newTable(5)
	e := table.Add(7)
	if err := errors.Join(table.Update(e, 0, 1, 0), table.Update(e, 0, 2, 0)); err != nil || len(e.Offers) != 1 || e.Offers[0].Attr != 2 {
		t.Fatalf("the offers are %v, with the error %v", e.Offers, err)
	}
	if table.Update(e, 0, 3, 9) == nil {
		t.Error("an offer over a branch that was never sent was taken")
	}
	table.Close(0)
	if _, cost := table.Best(e, judge); cost != pathfind.Gone {
		t.Error("the offer outlived its link")
	}
}

func TestOnlyWhatChangedIsDecidedAgain(t *testing.T) {
	table, pf := newTable(5)
	a, _ := table.Add(1), table.Add(2)
	table.Dirty()
	table.Touch(a)
	if table.Touch(a); len(table.Dirty()) != 1 || len(table.Dirty()) != 0 {
		t.Error("a touched entry is to be dirty once")
	}
	if pf.SetCost(0, 6); len(table.Dirty()) != 2 {
		t.Error("a new cost is to make every entry dirty")
	}
}

func TestANeighborsOffersAreBounded(t *testing.T) {
	table, _ := newTable(5, 5)
	for key := range MaxKeys {
		if err := table.Update(table.Add(key), 0, 1, 0); err != nil {
			t.Fatal(err)
		}
	}
	extra := table.Add(MaxKeys)
	if err := table.Update(extra, 0, 1, 0); !errors.Is(err, pathfind.ErrLimit) {
		t.Errorf("one more gave %v", err)
	}
	if err := table.Update(extra, 1, 1, 0); err != nil {
		t.Errorf("another neighbour was refused: %v", err)
	}
}

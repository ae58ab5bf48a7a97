package pathfind

import (
	"errors"
	"testing"

	"github.com/shar-mesh/shar"
)

func station(id int) shar.Station { return shar.Station{ID: shar.ID(id), Life: 1} }

// offeredTree returns station 1, to which station 2 has offered slots 1 to n.
func offeredTree(t *testing.T, n int, parent func(Slot) Slot) *Finder {
	t.Helper()
	f := New(station(1))
	f.Open(0, station(2), 1)
	var c Changes
	for slot := Slot(1); int(slot) <= n; slot++ {
		c.Update = append(c.Update, Branch{Slot: slot, Parent: parent(slot), To: station(10 + int(slot)), Version: 1, Cost: 1})
	}
	if err := f.Receive(0, c); err != nil {
		t.Fatalf("a legal tree was refused: %v", err)
	}
	if err := f.Receive(0, Changes{Update: []Branch{{Slot: Slot(n + 1), Parent: parent(Slot(n + 1)), To: station(9), Cost: 1}}}); !errors.Is(err, ErrLimit) {
		t.Fatalf("the tree is not the largest that is legal: %v", err)
	}
	return f
}

// passOn offers every path that is usable and fits, and has a third station take the result.
func passOn(t *testing.T, f *Finder) (offered []Slot, refused Path) {
	t.Helper()
	for _, p := range f.Offered() {
		if f.Fits(p) {
			offered = append(offered, f.Offer(p))
		} else {
			refused = p
		}
	}
	next := New(station(3))
	next.Open(0, station(1), 1)
	changes, _ := f.Flush(1)
	if err := next.Receive(0, changes); err != nil {
		t.Fatalf("the next station refuses what was passed on: %v", err)
	}
	return offered, refused
}

func TestTheLongestPathIsPassedOnOnlyInPart(t *testing.T) {
	f := offeredTree(t, maxSlots-1, func(s Slot) Slot { return s - 1 })
	if offered, _ := passOn(t, f); len(offered) != 2048 {
		t.Errorf("%d hops were passed on", len(offered))
	}
}

func TestTheWidestTreeIsPassedOnInPartAndItsRoomComesBack(t *testing.T) {
	f := offeredTree(t, maxSlots-1, func(Slot) Slot { return 0 })
	offered, refused := passOn(t, f)
	if len(offered) < 16000 || len(offered) > 16384 {
		t.Fatalf("%d branches were passed on", len(offered))
	}
	epoch := f.Epoch()
	for _, slot := range offered {
		f.Retract(slot)
	}
	if f.Flush(2); f.Epoch() == epoch || !f.Fits(refused) {
		t.Errorf("the epoch went from %d to %d, and the path that waited fits: %v", epoch, f.Epoch(), f.Fits(refused))
	}
}

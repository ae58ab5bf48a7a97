package clusterdiscovery

import (
	"errors"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/rib"
	"github.com/shar-mesh/shar/pathfind"
)

func station(id int) shar.Station { return shar.Station{ID: shar.ID(id), Life: 1} }

func recordOf(id int, slot pathfind.Slot) Record {
	return Record{Subcluster: clusterform.Head{Station: station(id), Version: 1}, Slot: slot}
}

func TestAFullOfferIsPassedOnInPartAndOthersGetTheRoomAfterIt(t *testing.T) {
	const greedy, honest pathfind.Link = 0, 1
	for name, c := range map[string]struct {
		ownBranches bool
		most        int
	}{"records": {false, rib.MaxKeys / 2}, "branches": {true, 1 << 14}} {
		t.Run(name, func(t *testing.T) {
			check := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			pf := pathfind.New(station(1))
			pf.Open(greedy, station(2), 1)
			pf.Open(honest, station(3), 1)
			d, now := New(pf), time.Second
			d.SetPlace(clusterform.Place{HID: shar.HID{1}, Members: []shar.Cluster{{}}})
			// settle decides for as long as a station would, and keeps what its neighbours hold.
			announced := map[shar.ID]bool{}
			settle := func() {
				for again := true; again; now += time.Millisecond {
					for _, r := range d.Decide(now) {
						if announced[r.Subcluster.ID] = true; r.Withdrawn {
							delete(announced, r.Subcluster.ID)
						}
					}
					epoch := pf.Epoch()
					pf.Flush(now)
					again = pf.Epoch() != epoch || (d.Deadline() != 0 && d.Deadline() <= now)
				}
			}

			var offers []Record
			for i := range rib.MaxKeys {
				r := recordOf(100+i, 0)
				if c.ownBranches {
					// Two a record, so that the tree fills before the table does.
					slot := pathfind.Slot(2*i + 1)
					update := []pathfind.Branch{{Slot: slot, To: station(100 + i), Version: 1, Cost: 1}}
					if r.Slot = slot; i < rib.MaxKeys-1 {
						r.Slot++
						update = append(update, pathfind.Branch{Slot: r.Slot, Parent: slot, To: station(100_000 + i), Version: 1, Cost: 1})
					}
					check(pf.Receive(greedy, pathfind.Changes{Update: update}))
				}
				check(d.Receive(greedy, r))
				offers = append(offers, r)
			}
			if err := d.Receive(greedy, recordOf(99, 0)); !errors.Is(err, pathfind.ErrLimit) {
				t.Fatalf("the offer is not the largest that is legal: %v", err)
			}
			settle()
			if branches := len(pf.Snapshot().Update); len(announced) > c.most || branches > 1<<14 || max(len(announced), branches) < c.most-4 {
				t.Fatalf("%d records and %d branches were passed on", len(announced), branches)
			}

			var far pathfind.Changes
			for slot := range pathfind.Slot(4) {
				far.Update = append(far.Update, pathfind.Branch{Slot: slot + 1, Parent: slot, To: station(4 + int(slot)), Version: 1, Cost: 1})
			}
			check(pf.Receive(honest, far))
			check(d.Receive(honest, recordOf(7, 4)))
			if settle(); announced[7] {
				t.Fatal("there was room for more")
			}
			for _, r := range offers {
				r.Withdrawn = true
				check(d.Receive(greedy, r))
			}
			if settle(); !announced[7] || len(announced) != 1 {
				t.Errorf("%d records are announced, the one that waited: %v", len(announced), announced[7])
			}
		})
	}
}

package pathfind

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/shar-mesh/shar"
)

// relay is a station that passes on one path, which it has from the station before it.
type relay struct {
	*Finder
	path, short Path
	slot        Slot
}

func newRelay(self, before shar.Station, cost Cost) *relay {
	r := &relay{Finder: New(self)}
	r.SetAbridging(true)
	r.Open(0, before, cost)
	return r
}

// pass takes the last station's changes and the slot of its path, and returns this one's.
func (r *relay) pass(t *testing.T, c Changes, slot Slot) (Changes, Slot) {
	t.Helper()
	if err := r.Receive(0, c); err != nil {
		t.Fatal(err)
	}
	path, err := r.Tag(0, slot)
	if err != nil {
		t.Fatal(err)
	}
	r.Untag(r.path)
	r.Retract(r.slot)
	if r.path, r.short, r.slot = path, 0, 0; r.Cost(path) != Gone {
		r.short = r.Abridge(path, false)
		r.slot = r.Offer(r.short)
		r.Untag(r.short)
	}
	out, _ := r.Flush(1)
	return out, r.slot
}

type line []*relay

// newLine has a path from station 1 through n more, which have random lives.
func newLine(t *testing.T, n int, seed uint64, cost Cost) line {
	t.Helper()
	var l line
	random := rand.New(rand.NewPCG(seed, 0))
	for before := station(1); len(l) < n; before = l[len(l)-1].self {
		l = append(l, newRelay(shar.Station{ID: before.ID + 1, Life: random.Uint32()}, before, cost))
	}
	l.spread(t, 0, Changes{})
	return l
}

// spread gives one station some changes, and passes the result on to the end.
func (l line) spread(t *testing.T, from int, c Changes) {
	t.Helper()
	var slot Slot
	if from > 0 {
		slot = l[from-1].slot
	}
	for _, r := range l[from:] {
		c, slot = r.pass(t, c, slot)
	}
}

func (l line) end() *relay { return l[len(l)-1] }

func TestAnAbridgedPathKeepsItsCostItsHopsAndItsNearPart(t *testing.T) {
	for seed := range uint64(20) {
		l := newLine(t, 500, seed, 7)
		end := l.end()
		stations := end.Stations(end.short)
		if end.Cost(end.short) != 3500 || len(stations) != 500 || end.Hops(end.short) != 500 || stations[499] != station(1) {
			t.Fatalf("seed %d: it costs %d and has %d hops", seed, end.Cost(end.short), len(stations))
		}
		for i, s := range stations[:499] {
			if want := l[498-i].self; s != want && (i < horizon || s.ID != 0) {
				t.Fatalf("seed %d: hop %d is %v, not %v", seed, i+1, s, want)
			}
		}
		if paths, branches, _ := end.Held(); branches > horizon+12 || paths > 3*(horizon+12) {
			t.Errorf("seed %d: it offers %d branches, and holds %d paths", seed, branches, paths)
		}
	}
}

func TestNoSummaryCostsMoreThanALinkMay(t *testing.T) {
	if end := newLine(t, 100, 1, MaxCost/3).end(); end.Cost(end.short) != 100*(MaxCost/3) {
		t.Errorf("it costs %d", end.Cost(end.short))
	}
}

func TestALoopIsFoundWithinOneRound(t *testing.T) {
	for seed := range uint64(100) {
		l := newLine(t, 60, seed, 1)
		// The path goes round the last 40 a second time.
		c, slot, before, found := l.end().Snapshot(), l.end().slot, l.end().self, false
		for _, first := range l[20:] {
			again := newRelay(first.self, before, 1)
			if c, slot = again.pass(t, c, slot); again.Cost(again.path) == Gone {
				found = true
				break
			}
			before = first.self
		}
		if !found {
			t.Fatalf("seed %d: no station found itself", seed)
		}
	}
}

func TestNewsOfAHiddenLinkReachesAPathThatIsOnlyHeld(t *testing.T) {
	for _, cost := range []Cost{Gone, 50} {
		l := newLine(t, 100, 1, 1)
		old := l.end().path
		l.end().Hold(old)
		l[30].SetCost(0, cost)
		l.spread(t, 30, Changes{})
		if got := l.end().Cost(old); got != Gone && got != 149 {
			t.Errorf("after a link came to cost %d, the old path costs %d", cost, got)
		}
		if got := l.end().Cost(l.end().path); cost != Gone && got != 149 {
			t.Errorf("the new path costs %d", got)
		}
	}
}

func TestASummaryThatIsSaidToBeDeadIsMadeAnew(t *testing.T) {
	l := newLine(t, 100, 1, 1)
	var lies Changes
	for _, fr := range l.end().Tree() {
		if fr.Digest != 0 {
			fr.Version, fr.Cost = lastVersion, Gone
			lies.Notify = append(lies.Notify, fr)
		}
	}
	// Each station tells the one before it of a dead fragment that it still offers.
	for _, r := range l {
		if err := r.Receive(0, lies); err != nil {
			t.Fatal(err)
		}
	}
	if l.end().Cost(l.end().short) != Gone {
		t.Fatal("the lies had no effect")
	}
	if l.spread(t, 0, Changes{}); l.end().Cost(l.end().path) != 100 {
		t.Errorf("the path costs %d", l.end().Cost(l.end().path))
	}
}

func TestPathsAreWholeAgainOnceAbridgingEndsAndNothingLeaks(t *testing.T) {
	l := newLine(t, 100, 1, 1)
	for _, r := range l {
		r.SetAbridging(false)
	}
	l.spread(t, 0, Changes{})
	for _, r := range l {
		if slices.Contains(r.Stations(r.short), shar.Station{}) {
			t.Fatalf("%v has the path %v", r.self.ID, r.Stations(r.short))
		}
		r.Untag(r.path)
		r.Retract(r.slot)
		r.Close(0)
		r.Flush(1)
		r.Flush(1 + keepDead)
		if paths, branches, fragments := r.Held(); paths+branches+fragments != 0 {
			t.Fatalf("%v still holds %d paths, %d branches and %d fragments", r.self.ID, paths, branches, fragments)
		}
	}
}

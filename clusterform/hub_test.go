package clusterform_test

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/pathfind"
)

// hub is station 1, with a link to each neighbour that has offered it something.
type hub struct {
	*clusterform.Former
	t     *testing.T
	pf    *pathfind.Finder
	links []shar.ID
	now   time.Duration
}

func station(id shar.ID) shar.Station { return shar.Station{ID: id, Life: 1} }

func newHub(t *testing.T, rank int, lazy bool) *hub {
	h := &hub{t: t, pf: pathfind.New(station(1)), now: time.Second}
	h.Former = clusterform.New(station(1), rank, lazy, h.pf)
	h.SetHub(true)
	return h
}

// link opens one whose neighbour offers a path over some stations, in the slots from 1.
func (h *hub) link(to shar.ID, cost pathfind.Cost, beyond ...shar.ID) {
	h.t.Helper()
	link := pathfind.Link(len(h.links))
	h.links = append(h.links, to)
	h.pf.Open(link, station(to), cost)
	var c pathfind.Changes
	for i, id := range beyond {
		c.Update = append(c.Update, pathfind.Branch{Slot: pathfind.Slot(i + 1), Parent: pathfind.Slot(i), To: station(id), Version: 1, Cost: 10})
	}
	if err := h.pf.Receive(link, c); err != nil {
		h.t.Fatal(err)
	}
}

// offer takes a neighbour's record, and decides.
func (h *hub) offer(from shar.ID, level int, slot pathfind.Slot, chain ...shar.ID) {
	h.t.Helper()
	r := clusterform.Record{Level: level, Slot: slot}
	for _, id := range chain {
		r.Chain = append(r.Chain, clusterform.Head{Station: station(id)})
	}
	if err := h.Receive(pathfind.Link(slices.Index(h.links, from)), r); err != nil {
		h.t.Fatal(err)
	}
	h.decide()
}

func (h *hub) addHeads(ids ...shar.ID) {
	h.t.Helper()
	for _, id := range ids {
		h.link(id, 10)
		h.offer(id, 0, 0, id)
	}
}

func (h *hub) decide() {
	h.Decide(h.now)
	h.pf.Flush(h.now)
}

// dealt returns the head at level 0 of each of 300 leaves.
func (h *hub) dealt() map[shar.ID]shar.ID {
	heads := map[shar.ID]shar.ID{}
	for leaf := shar.ID(1001); leaf <= 1300; leaf++ {
		heads[leaf] = h.SnapshotFor(leaf, 0)[0].Chain[0].ID
	}
	return heads
}

func (h *hub) deals(want ...shar.ID) {
	h.t.Helper()
	if got := slices.Compact(slices.Sorted(maps.Values(h.dealt()))); !slices.Equal(got, want) {
		h.t.Fatalf("it deals out %v, not %v", got, want)
	}
}

func TestAHubDealsEvenlyAndJoinsEveryCluster(t *testing.T) {
	h := newHub(t, 1, true)
	h.addHeads(10, 20)
	sizes := map[shar.ID]int{}
	for _, head := range h.dealt() {
		sizes[head]++
	}
	place := h.Place()
	for _, head := range []shar.ID{1, 10, 20} {
		if sizes[head] < 70 || !place.Member(shar.Cluster{Head: head}) {
			t.Errorf("%v gets %d of 300 leaves, and the hub is a member of %v", head, sizes[head], place.Members)
		}
	}
}

func TestOnlyTheLeavesOfALostHeadAreDealtAgain(t *testing.T) {
	h, other := newHub(t, 0, true), newHub(t, 0, true)
	h.addHeads(10, 20, 30)
	other.addHeads(30, 10, 20)
	before := h.dealt()
	if !maps.Equal(before, other.dealt()) {
		t.Error("the deal depends on the order of the links")
	}
	h.pf.SetCost(1, pathfind.Gone)
	h.decide()
	for leaf, head := range h.dealt() {
		if (head != before[leaf]) != (before[leaf] == 20) {
			t.Fatalf("leaf %v went from %v to %v", leaf, before[leaf], head)
		}
	}
}

func TestALeafIsDealtTheHeadAboveThatItsOwnHeadIs(t *testing.T) {
	h := newHub(t, 0, false)
	h.addHeads(10, 20, 30, 40, 100, 200)
	h.offer(100, 1, 0, 100)
	h.offer(200, 1, 0, 200)
	for leaf, head := range h.dealt() {
		want := head
		if head < 100 {
			want = h.SnapshotFor(head, 1)[1].Chain[0].ID
		}
		if got := h.SnapshotFor(leaf, 0)[1].Chain[0].ID; got != want {
			t.Fatalf("leaf %v is dealt %v and then %v, but that head is under %v", leaf, head, got, want)
		}
	}
	if got := h.SnapshotFor(200, 2); !reflect.DeepEqual(got, h.Snapshot()) {
		t.Errorf("a head of both levels gets %v, and not the hub's own choices", got)
	}
}

func TestOnlyALazyHubDealsOutHeadsTwoHopsOff(t *testing.T) {
	for lazy, want := range map[bool][]shar.ID{false: {10}, true: {10, 20}} {
		h := newHub(t, 0, lazy)
		h.addHeads(10)
		h.link(2, 10, 20)
		h.offer(2, 0, 1, 20)
		h.link(3, 10, 4, 30)
		h.offer(3, 0, 2, 30)
		h.deals(want...)
	}
}

func TestAHubWithNoHeadNearPassesOnItsOwnChoice(t *testing.T) {
	h := newHub(t, 0, true)
	h.link(3, 10, 4, 30)
	h.offer(3, 0, 2, 30)
	h.deals(30)
}

func TestAHeadIsDealtOutOverItsCheapestPath(t *testing.T) {
	for cost, want := range map[pathfind.Cost]shar.ID{19: 0, 21: 2} {
		h := newHub(t, 0, true)
		h.link(10, cost)
		h.offer(10, 0, 0, 10)
		h.link(2, 10, 10)
		h.offer(2, 0, 1, 10)
		branches := map[pathfind.Slot]pathfind.Branch{}
		for _, b := range h.pf.Snapshot().Update {
			branches[b.Slot] = b
		}
		if last := branches[h.SnapshotFor(1001, 0)[0].Slot]; last.To.ID != 10 || branches[last.Parent].To.ID != want {
			t.Errorf("with a direct link of the cost %d, the path ends in %+v of %+v", cost, last, branches)
		}
	}
}

func TestANeighborWhoseHeadsKeepGoingIsPassedOverForAMinute(t *testing.T) {
	h := newHub(t, 0, true)
	h.addHeads(10)
	h.link(2, 10, 20)
	for range 4 {
		h.offer(2, 0, 1, 20)
		h.deals(10, 20)
		h.offer(2, 0, 0)
	}
	h.now += time.Minute
	h.offer(2, 0, 1, 20)
	h.deals(10)
	h.now++
	h.offer(2, 0, 1, 20)
	h.deals(10, 20)
}

func TestAHeadThatIsANeighborIsNeverPassedOver(t *testing.T) {
	h := newHub(t, 0, true)
	h.addHeads(10, 20)
	for range 8 {
		h.offer(20, 0, 0)
		h.offer(20, 0, 0, 20)
	}
	h.deals(10, 20)
}

func TestAStationThatIsAHubNoLongerLetsItsSharesGo(t *testing.T) {
	h := newHub(t, 0, true)
	h.addHeads(10, 20, 30)
	h.SetHub(false)
	h.decide()
	h.deals(h.Place().HID[1])
	if _, branches, _ := h.pf.Held(); branches != 1 || len(h.Place().Members) != 2 {
		t.Errorf("it offers %d branches, and is a member of %v", branches, h.Place().Members)
	}
}

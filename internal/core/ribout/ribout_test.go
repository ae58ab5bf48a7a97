package ribout

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

func head(id shar.ID, version uint32) clusterform.Head {
	return clusterform.Head{Station: shar.Station{ID: id, Life: 1}, Version: version}
}

// source is a hub's PF and CD. Its one link, to 2, leads on to the stations from 3 to last.
type source struct {
	Hub
	t        *testing.T
	pf       *pathfind.Finder
	cd       map[shar.ID]clusterdiscovery.Record
	changes  []clusterdiscovery.Record
	snapshot *wire.Routing
}

const last = 20

func newSource(t *testing.T) *source {
	s := &source{t: t, pf: pathfind.New(head(1, 0).Station), cd: map[shar.ID]clusterdiscovery.Record{}}
	s.pf.Open(0, head(2, 0).Station, 1)
	var c pathfind.Changes
	for id := shar.ID(3); id <= last; id++ {
		slot := pathfind.Slot(id - 2)
		c.Update = append(c.Update, pathfind.Branch{Slot: slot, Parent: slot / 2, To: head(id, 0).Station, Version: 1, Cost: 1})
	}
	if err := s.pf.Receive(0, c); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *source) offer(to shar.ID) pathfind.Slot {
	path, err := s.pf.Tag(0, pathfind.Slot(to-2))
	if err != nil {
		s.t.Fatal(err)
	}
	defer s.pf.Untag(path)
	return s.pf.Offer(path)
}

func (s *source) announce(id shar.ID, version uint32, in shar.Cluster) {
	s.pf.Retract(s.cd[id].Slot)
	s.cd[id] = clusterdiscovery.Record{Cluster: in, Subcluster: head(id, version), Slot: s.offer(id)}
	s.changes = append(s.changes, s.cd[id])
}

func (s *source) withdraw(id shar.ID, cause uint32) {
	if r, ok := s.cd[id]; ok {
		s.pf.Retract(r.Slot)
		delete(s.cd, id)
		s.changes = append(s.changes, clusterdiscovery.Record{Cluster: shar.Cluster{Level: r.Cluster.Level}, Subcluster: head(id, cause), Withdrawn: true})
	}
}

func (s *source) flush() {
	s.pf.Flush(1)
	s.snapshot = &wire.Routing{PF: s.pf.Snapshot(), CD: slices.Collect(maps.Values(s.cd))}
	s.Flush(s.snapshot, &wire.Routing{CD: s.changes})
	s.changes = nil
}

// neighbor applies messages as strictly as a station does.
type neighbor struct {
	Table
	t     *testing.T
	pf    *pathfind.Finder
	tree  map[pathfind.Slot]pathfind.Branch
	heads map[int]clusterform.Record
	subs  map[key]clusterdiscovery.Record
}

func newNeighbor(t *testing.T) *neighbor {
	n := &neighbor{
		t: t, pf: pathfind.New(head(99, 0).Station),
		tree: map[pathfind.Slot]pathfind.Branch{}, heads: map[int]clusterform.Record{}, subs: map[key]clusterdiscovery.Record{},
	}
	n.pf.Open(0, head(1, 0).Station, 1)
	return n
}

func (n *neighbor) take(m wire.Routing) {
	n.t.Helper()
	if err := n.pf.Receive(0, m.PF); err != nil {
		n.t.Fatal(err)
	}
	for _, b := range m.PF.Update {
		n.tree[b.Slot] = b
	}
	for _, slot := range m.PF.Withdraw {
		delete(n.tree, slot)
	}
	for _, r := range m.CF {
		if n.heads[r.Level] = r; len(r.Chain) == 0 {
			delete(n.heads, r.Level)
		}
	}
	for _, r := range m.CD {
		if old, ok := n.subs[keyOf(r)]; old == r || (r.Withdrawn && !ok) {
			n.t.Fatalf("%+v is no news", r)
		}
		if n.subs[keyOf(r)] = r; r.Withdrawn {
			delete(n.subs, keyOf(r))
		}
	}
}

// holds checks that the neighbour has just some records, and just the branches that lead to them.
func (n *neighbor) holds(s *source, heads []clusterform.Record, ids ...shar.ID) {
	n.t.Helper()
	used := map[pathfind.Slot]bool{}
	leads := func(slot pathfind.Slot, to shar.ID) bool {
		for at := slot; at != 0; at = n.tree[at].Parent {
			used[at] = true
		}
		return n.tree[slot].To.ID == to
	}
	for _, r := range heads {
		if !sameHeads(n.heads[r.Level], r) || !leads(r.Slot, r.Chain[0].ID) {
			n.t.Fatalf("it has %+v for %+v, in the tree %+v", n.heads[r.Level], r, n.tree)
		}
	}
	for _, id := range ids {
		if r := s.cd[id]; n.subs[keyOf(r)] != r || !leads(r.Slot, id) {
			n.t.Fatalf("it has %+v for %+v, in the tree %+v", n.subs[keyOf(r)], r, n.tree)
		}
	}
	if len(n.heads) != len(heads) || len(n.subs) != len(ids) || len(n.tree) != len(used) {
		n.t.Fatalf("it has the heads %+v, the records %+v and the tree %+v, and needs only %v", n.heads, n.subs, n.tree, ids)
	}
}

var top, ofTen, ofEleven, above = shar.Cluster{Level: 2}, shar.Cluster{Head: 10}, shar.Cluster{Head: 11}, shar.Cluster{Level: 1, Head: 12}

// settled has station 3 in the top cluster, 4 in that of 10, 5 in that of 11, and 6 in one above.
func settled(t *testing.T) *source {
	s := newSource(t)
	for i, in := range []shar.Cluster{top, ofTen, ofEleven, above} {
		s.announce(shar.ID(3+i), 1, in)
	}
	s.flush()
	return s
}

func TestANeighborGetsTheTopItsOwnClustersAndThoseOfItsHeads(t *testing.T) {
	s, n := settled(t), newNeighbor(t)
	heads := []clusterform.Record{{Chain: []clusterform.Head{head(10, 1), head(12, 1)}, Slot: s.offer(10)}}
	s.flush()
	n.take(s.Within(&n.Table, nil, nil))
	n.holds(s, nil, 3)
	n.take(s.Within(&n.Table, heads, nil))
	n.holds(s, heads, 3, 4, 6)
	n.take(s.Within(&n.Table, nil, []shar.Cluster{ofEleven, {Level: 7}}))
	n.holds(s, nil, 3, 5)
}

func TestAChangeInAnotherClusterSendsNothing(t *testing.T) {
	s, n := settled(t), newNeighbor(t)
	n.take(s.Within(&n.Table, nil, []shar.Cluster{ofTen}))
	s.withdraw(5, 1)
	s.announce(7, 1, ofEleven)
	s.flush()
	if m := s.Within(&n.Table, nil, []shar.Cluster{ofTen}); !m.Empty() {
		t.Errorf("it is sent %+v", m)
	}
}

func TestAWithdrawalBearsTheVersionThatCausedIt(t *testing.T) {
	for name, change := range map[string]func(*source){
		"gone":  func(s *source) { s.withdraw(4, 2) },
		"moved": func(s *source) { s.announce(4, 2, ofEleven) },
	} {
		s, n := settled(t), newNeighbor(t)
		n.take(s.Within(&n.Table, nil, []shar.Cluster{ofTen}))
		change(s)
		s.flush()
		if m := s.Within(&n.Table, nil, []shar.Cluster{ofTen}); len(m.CD) != 1 || !m.CD[0].Withdrawn || m.CD[0].Subcluster != head(4, 2) {
			t.Errorf("%s: it is sent %+v", name, m.CD)
		}
	}
}

func TestATableIsNarrowedFromTheWholeAndWidenedAgain(t *testing.T) {
	s, n := settled(t), newNeighbor(t)
	n.take(*s.snapshot)
	s.Assume(&n.Table, s.snapshot)
	n.take(s.Within(&n.Table, nil, []shar.Cluster{ofTen}))
	n.holds(s, nil, 3, 4)
	n.take(s.All(&n.Table, nil))
	n.holds(s, nil, 3, 4, 5, 6)
}

// Slots are freed and used again all the while, and neighbours come and go.
func TestTablesStayInStepThroughRandomChanges(t *testing.T) {
	s, random := newSource(t), rand.New(rand.NewPCG(1, 1))
	clusters := []shar.Cluster{top, ofTen, ofEleven, above}
	neighbors := []*neighbor{newNeighbor(t), newNeighbor(t), newNeighbor(t)}
	member := []shar.Cluster{ofTen, ofEleven, above}
	for round := range uint32(2000) {
		for range random.IntN(4) {
			if id := shar.ID(3 + random.IntN(last-2)); random.IntN(2) == 0 {
				s.withdraw(id, round)
			} else {
				s.announce(id, round, clusters[random.IntN(len(clusters))])
			}
		}
		s.flush()
		for i := range neighbors {
			switch random.IntN(40) {
			case 0:
				neighbors[i] = newNeighbor(t)
			case 1:
				member[i] = clusters[random.IntN(len(clusters))]
			}
			var want []shar.ID
			for id, r := range s.cd {
				if r.Cluster == top || r.Cluster == member[i] {
					want = append(want, id)
				}
			}
			n := neighbors[i]
			n.take(s.Within(&n.Table, nil, member[i:i+1]))
			n.holds(s, nil, want...)
		}
	}
}

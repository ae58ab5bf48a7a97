// Package ribout is BGP's Adj-RIB-Out: what a hub has sent to each neighbour. Other stations
// send all neighbours the same, and need none. A hub is a member of many clusters, and sends a
// neighbour only the records of those that concern it, with their branches.
package ribout

import (
	"cmp"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// Hub holds all that a station offers as of its last flush.
type Hub struct {
	branches []pathfind.Branch         // by slot
	records  []clusterdiscovery.Record // in the order of byKey
	clusters map[shar.Cluster][]int    // indexes of records
	changed  map[shar.Cluster]bool     // by the last flush
	causes   map[key]uint32            // the versions in its withdrawals
}

type key struct {
	level int
	sub   shar.Station
}

func keyOf(r clusterdiscovery.Record) key { return key{r.Cluster.Level, r.Subcluster.Station} }

func byKey(a, b clusterdiscovery.Record) int {
	return cmp.Or(a.Cluster.Level-b.Cluster.Level, a.Subcluster.Compare(b.Subcluster.Station))
}

// Flush takes the snapshot after a flush, and the changes that led to it. Every table must then
// be updated, since the next flush may use a freed slot again.
func (h *Hub) Flush(snapshot, changes *wire.Routing) {
	for _, b := range snapshot.PF.Update {
		for int(b.Slot) >= len(h.branches) {
			h.branches = append(h.branches, pathfind.Branch{})
		}
		h.branches[b.Slot] = b
	}
	before := h.records
	h.records = slices.SortedFunc(slices.Values(snapshot.CD), byKey)
	h.clusters, h.changed, h.causes = map[shar.Cluster][]int{}, map[shar.Cluster]bool{}, map[key]uint32{}
	for i, r := range h.records {
		in := wholeTop(r.Cluster)
		h.clusters[in] = append(h.clusters[in], i)
	}
	for _, r := range changes.CD {
		h.causes[keyOf(r)] = r.Subcluster.Version
	}
	for _, r := range slices.Concat(missing(before, h.records), missing(h.records, before)) {
		h.changed[wholeTop(r.Cluster)] = true
	}
}

// missing returns the records of one sorted list that are not in another just so.
func missing(records, from []clusterdiscovery.Record) (list []clusterdiscovery.Record) {
	for _, r := range records {
		for len(from) > 0 && from[0] != r && byKey(from[0], r) < 0 {
			from = from[1:]
		}
		if len(from) == 0 || from[0] != r {
			list = append(list, r)
		}
	}
	return list
}

// wholeTop gives the top cluster one name, whatever its level.
func wholeTop(c shar.Cluster) shar.Cluster {
	if c.Head == 0 {
		return shar.Cluster{}
	}
	return c
}

// Table is what one neighbour holds. The zero Table is empty.
type Table struct {
	clusters []shar.Cluster
	slots    []pathfind.Slot
	cf       []clusterform.Record
	cd       []clusterdiscovery.Record // in the order of byKey
}

// Assume says that a neighbour holds the whole snapshot of the last flush already.
func (h *Hub) Assume(t *Table, snapshot *wire.Routing) {
	t.cf, t.cd = snapshot.CF, h.records
	for _, b := range snapshot.PF.Update {
		t.slots = append(t.slots, b.Slot)
	}
}

// Within returns the changes that leave a neighbour with some heads, and with the records of the
// top cluster, of those that it is a member of, and of those that the heads would bring it into.
func (h *Hub) Within(t *Table, heads []clusterform.Record, member []shar.Cluster) wire.Routing {
	clusters := []shar.Cluster{{}}
	for _, r := range heads {
		for i, head := range r.Chain {
			clusters = append(clusters, wholeTop(shar.Cluster{Level: r.Level + i, Head: head.ID}))
		}
	}
	for _, c := range member {
		clusters = append(clusters, wholeTop(c))
	}
	slices.SortFunc(clusters, func(a, b shar.Cluster) int { return cmp.Or(a.Level-b.Level, cmp.Compare(a.Head, b.Head)) })
	clusters = slices.Compact(clusters)
	if slices.Equal(clusters, t.clusters) && slices.EqualFunc(heads, t.cf, sameHeads) &&
		!slices.ContainsFunc(clusters, func(c shar.Cluster) bool { return h.changed[c] }) {
		return wire.Routing{}
	}
	var indexes []int
	for _, c := range clusters {
		indexes = append(indexes, h.clusters[c]...)
	}
	slices.Sort(indexes)
	records := make([]clusterdiscovery.Record, len(indexes))
	for i, index := range indexes {
		records[i] = h.records[index]
	}
	t.clusters = clusters
	return h.update(t, heads, records)
}

// All returns the changes that leave a neighbour with some heads, and with every record.
func (h *Hub) All(t *Table, heads []clusterform.Record) wire.Routing {
	return h.update(t, heads, h.records)
}

func sameHeads(a, b clusterform.Record) bool {
	return a.Level == b.Level && a.Slot == b.Slot && slices.Equal(a.Chain, b.Chain)
}

func (h *Hub) update(t *Table, cf []clusterform.Record, cd []clusterdiscovery.Record) (m wire.Routing) {
	m.PF = h.updateTree(t, cf, cd)
	for _, old := range t.cf {
		if !slices.ContainsFunc(cf, func(r clusterform.Record) bool { return r.Level == old.Level }) {
			m.CF = append(m.CF, clusterform.Record{Level: old.Level})
		}
	}
	for _, r := range cf {
		if !slices.ContainsFunc(t.cf, func(old clusterform.Record) bool { return sameHeads(old, r) }) {
			m.CF = append(m.CF, r)
		}
	}
	for _, old := range missing(t.cd, cd) {
		if _, replaced := slices.BinarySearchFunc(cd, old, byKey); !replaced {
			old.Withdrawn, old.Slot, old.Subcluster.Version = true, 0, max(old.Subcluster.Version, h.causes[keyOf(old)])
			m.CD = append(m.CD, old)
		}
	}
	m.CD = append(m.CD, missing(cd, t.cd)...)
	t.cf, t.cd = cf, cd
	return m
}

func (h *Hub) updateTree(t *Table, cf []clusterform.Record, cd []clusterdiscovery.Record) (c pathfind.Changes) {
	const held, needed = 1, 2
	marks := make([]uint8, len(h.branches))
	for _, slot := range t.slots {
		marks[slot] = held
	}
	var slots []pathfind.Slot
	var need func(pathfind.Slot)
	need = func(slot pathfind.Slot) {
		if slot == 0 || marks[slot] == needed {
			return
		}
		if need(h.branches[slot].Parent); marks[slot] != held {
			c.Update = append(c.Update, h.branches[slot])
		}
		marks[slot], slots = needed, append(slots, slot)
	}
	for _, r := range cf {
		need(r.Slot)
	}
	for _, r := range cd {
		need(r.Slot)
	}
	for _, slot := range t.slots {
		if marks[slot] != needed {
			c.Withdraw = append(c.Withdraw, slot)
		}
	}
	t.slots = slots
	return c
}

package pathfind

// tree is the tree of paths that this station offers.
type tree struct {
	slots     []branch // index 0 is the station itself
	free      []Slot
	added     []Slot
	retracted []Slot
	refused   bool // a path did not fit
}

type branch struct {
	path Path
	refs int32 // records that end here, and branches that go on from here
}

func newTree() tree { return tree{slots: make([]branch, 1)} }

// Fits reports whether there is room in this station's tree for a usable path. If not, the
// Epoch changes once there may be.
func (f *Finder) Fits(p Path) bool {
	t := &f.tree
	fits := f.nodes[p].slot != 0 || len(t.slots)-len(t.free)+int(f.nodes[p].hops) <= maxUsedSlots
	t.refused = t.refused || !fits
	return fits
}

// Offer puts a usable path into this station's tree, until Retract, and returns
// the slot where it ends.
func (f *Finder) Offer(p Path) Slot {
	if p == 0 {
		return 0
	}
	if f.nodes[p].slot == 0 {
		f.Offer(f.nodes[p].parent)
		slot := take(&f.tree.slots, &f.tree.free)
		f.tree.slots[slot] = branch{path: p}
		f.tree.added = append(f.tree.added, slot)
		f.nodes[p].slot = slot
		f.store.frags[f.nodes[p].frag].offered++
		f.Hold(p)
	}
	f.tree.slots[f.nodes[p].slot].refs++
	return f.nodes[p].slot
}

// Retract undoes one Offer. It takes effect at the next Flush, so a branch that
// passes from one record to another is not sent again.
func (f *Finder) Retract(slot Slot) {
	if slot != 0 {
		f.tree.retracted = append(f.tree.retracted, slot)
	}
}

func (f *Finder) flushTree() (update []Branch, withdraw []Slot) {
	t := &f.tree
	update = make([]Branch, len(t.added))
	for i, slot := range t.added {
		update[i] = f.branch(slot)
	}
	for _, slot := range t.retracted {
		for slot != 0 {
			b := &t.slots[slot]
			if b.refs--; b.refs > 0 {
				break
			}
			n := &f.nodes[b.path]
			withdraw = append(withdraw, slot)
			slot, n.slot = f.nodes[n.parent].slot, 0
			f.store.frags[n.frag].offered--
			f.Untag(b.path)
		}
	}
	if t.free = append(t.free, withdraw...); t.refused && len(withdraw) > 0 {
		t.refused = false
		f.epoch++
	}
	t.added, t.retracted = t.added[:0], t.retracted[:0]
	return update, withdraw
}

func (f *Finder) branch(slot Slot) Branch {
	n := &f.nodes[f.tree.slots[slot].path]
	fr := &f.store.frags[n.frag]
	return Branch{slot, f.nodes[n.parent].slot, fr.To, fr.Version, fr.Cost}
}

// Snapshot returns the whole tree, for a new neighbour. Call it right after
// Flush.
func (f *Finder) Snapshot() Changes {
	var c Changes
	sent := make([]bool, len(f.tree.slots))
	var send func(Slot)
	send = func(slot Slot) {
		if slot != 0 && !sent[slot] {
			sent[slot] = true
			b := f.branch(slot)
			send(b.Parent)
			c.Update = append(c.Update, b)
		}
	}
	for slot, b := range f.tree.slots {
		if b.refs > 0 {
			send(Slot(slot))
		}
	}
	return c
}

// Tree lists the distinct fragments in this station's own tree.
func (f *Finder) Tree() []Fragment {
	var list []Fragment
	for i := range f.store.frags {
		if fr := &f.store.frags[i]; fr.offered > 0 {
			list = append(list, fr.Fragment)
		}
	}
	return list
}

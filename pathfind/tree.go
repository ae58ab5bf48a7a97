package pathfind

// tree is the tree of paths that this station offers.
type tree struct {
	arena[branch] // by slot
	added         []Slot
	retracted     []Slot
	refused       bool // a path did not fit
}

type branch struct {
	path Path
	refs int32 // records that end here, and branches that go on from here
}

func newTree() tree { return tree{arena: newArena[branch]()} }

// Fits reports whether there is room in this station's tree for a usable path. If not, the
// Epoch changes once there may be.
func (f *Finder) Fits(p Path) bool {
	t := &f.tree
	fits := f.node(p).slot != 0 || t.len()+int(f.node(p).hops) < maxUsedSlots
	t.refused = t.refused || !fits
	return fits
}

// Offer puts a usable path into this station's tree, until Retract, and returns
// the slot where it ends.
func (f *Finder) Offer(p Path) Slot {
	if p == 0 {
		return 0
	}
	if f.node(p).slot == 0 {
		f.Offer(f.node(p).parent)
		slot := f.tree.add(branch{path: p})
		f.tree.added = append(f.tree.added, Slot(slot))
		f.node(p).slot = uint16(slot)
		f.store.at(f.node(p).frag).offered++
		f.Hold(p)
	}
	f.tree.at(int32(f.node(p).slot)).refs++
	return Slot(f.node(p).slot)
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
			b := t.at(int32(slot))
			if b.refs--; b.refs > 0 {
				break
			}
			n := f.node(b.path)
			withdraw = append(withdraw, slot)
			t.remove(int32(slot))
			slot, n.slot = Slot(f.node(n.parent).slot), 0
			f.store.at(n.frag).offered--
			f.Untag(b.path)
		}
	}
	if t.refused && len(withdraw) > 0 {
		t.refused = false
		f.epoch++
	}
	t.added, t.retracted = nil, nil
	return update, withdraw
}

func (f *Finder) branch(slot Slot) Branch {
	n := f.node(f.tree.at(int32(slot)).path)
	fr := f.store.at(n.frag)
	return Branch{slot, Slot(f.node(n.parent).slot), fr.To, fr.Version, fr.Cost, fr.Digest}
}

// Snapshot returns the whole tree, for a new neighbour. Call it right after
// Flush.
func (f *Finder) Snapshot() Changes {
	var c Changes
	sent := make([]bool, f.tree.end)
	var send func(Slot)
	send = func(slot Slot) {
		if slot != 0 && !sent[slot] {
			sent[slot] = true
			b := f.branch(slot)
			send(b.Parent)
			c.Update = append(c.Update, b)
		}
	}
	for slot := range f.tree.end {
		if f.tree.at(slot).refs > 0 {
			send(Slot(slot))
		}
	}
	return c
}

// Tree lists the distinct fragments in this station's own tree.
func (f *Finder) Tree() []Fragment {
	var list []Fragment
	for i := range f.store.end {
		if fr := f.store.at(i); fr.offered > 0 {
			list = append(list, fr.Fragment)
		}
	}
	return list
}

package pathfind

// Held counts the paths that are known, the branches of this station's own tree, and
// the fragments in the store, dead ones included.
func (f *Finder) Held() (paths, branches, fragments int) {
	return len(f.nodes) - 1 - len(f.freeNodes), len(f.tree.slots) - 1 - len(f.tree.free), len(f.store.index)
}

package pathfind

// Held counts the paths that are known, the branches of this station's own tree, and
// the fragments in the store, dead ones included.
func (f *Finder) Held() (paths, branches, fragments int) {
	return f.nodes.len(), f.tree.len(), f.store.len()
}

// TreeSize returns the length of Tree, without making the list.
func (f *Finder) TreeSize() (n int) {
	for i := range f.store.end {
		if f.store.at(i).offered > 0 {
			n++
		}
	}
	return n
}

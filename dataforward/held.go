package dataforward

// Len returns the number of routes.
func (t *Table) Len() int { return len(t.hops) }

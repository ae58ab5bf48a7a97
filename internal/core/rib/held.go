package rib

// Held counts the neighbours' offers, and the routes that are announced.
func (t *Table[K, A, S]) Held() (offers, routes int) { return t.offers, t.active }

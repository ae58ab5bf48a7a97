package clusterform

// Held counts the neighbours' offers of heads, and the routes to those chosen.
func (f *Former) Held() (offers, routes int) { return f.rib.Held() }

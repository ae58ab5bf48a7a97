package clusterdiscovery

// Held counts the neighbours' offers of subclusters, and the routes that are announced.
func (d *Discoverer) Held() (offers, routes int) { return d.rib.Held() }

package clusterdiscovery

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/pathfind"
)

// Route is an announced route to a subcluster's representative.
type Route struct {
	Cluster    shar.Cluster
	Subcluster shar.Station
	Path       pathfind.Path // empty if this station is the representative
}

// Routes lists the station's own routes.
func (d *Discoverer) Routes() []Route {
	var routes []Route
	for _, e := range d.rib.Entries {
		if e.Active {
			routes = append(routes, Route{record(e).Cluster, e.Key.sub, e.Chosen.Path})
		}
	}
	return routes
}

// hop returns the route that DF may take to an entry's subcluster.
func (d *Discoverer) hop(e *entry) dataforward.Hop {
	hop, _ := d.hopAndPath(e)
	return hop
}

// hopAndPath is hop, with the path that it starts.
func (d *Discoverer) hopAndPath(e *entry) (dataforward.Hop, pathfind.Path) {
	s := &e.State
	kind, path := dataforward.Own, e.Chosen.Path
	if !e.Active || d.pf.Cost(path) == pathfind.Gone {
		best, cost := d.offer(e)
		switch {
		case cost != pathfind.Gone && s.listed:
			path = best.Path
		case cost != pathfind.Gone:
			kind, path = dataforward.Borrowed, best.Path
		case s.stale != 0 && d.pf.Cost(s.stale) != pathfind.Gone:
			kind, path = dataforward.Stale, s.stale
		default:
			return dataforward.Hop{}, 0
		}
	}
	if path == 0 {
		return dataforward.Hop{Kind: dataforward.Inside}, 0
	}
	return d.hopOver(kind, path), path
}

func (d *Discoverer) hopOver(kind dataforward.Kind, path pathfind.Path) dataforward.Hop {
	link := d.pf.Link(path)
	return dataforward.Hop{Kind: kind, Link: link, Cost: d.pf.Cost(path), LinkCost: d.pf.LinkCost(link)}
}

// Hop returns the route to a subcluster as things stand. If several lives bear
// its ID, it is the best of them.
func (d *Discoverer) Hop(level int, sub shar.ID) dataforward.Hop {
	hop, _, _ := d.bestLife(level, sub)
	return hop
}

func (d *Discoverer) bestLife(level int, sub shar.ID) (best dataforward.Hop, path pathfind.Path, of *entry) {
	for e := d.byID[idKey(int32(level), sub)]; e != nil; e = e.State.sameID {
		if h, p := d.hopAndPath(e); h.Kind > best.Kind || (h.Kind == best.Kind && h.Cost < best.Cost) {
			best, path, of = h, p, e
		}
	}
	return best, path, of
}

// HopToLife is Hop for one life of a station, whatever others bear its ID.
func (d *Discoverer) HopToLife(level int, sub shar.Station) dataforward.Hop {
	if e := d.find(key{int32(level), sub}); e != nil {
		return d.hop(e)
	}
	return dataforward.Hop{}
}

// Table returns a copy of every route known, which later changes leave alone.
//
// It also borrows a route to each station that an offered path happens to pass.
// That costs no message, and the neighbour that offers the path has the rest of
// it, so it makes no loop.
func (d *Discoverer) Table() *dataforward.Table { return d.TableWith(nil) }

// TableWith is Table, with each route's link replaced by what relink returns. Relink gets
// the route's path, then the other usable ones to the same subcluster, and must not keep them.
// A negative link leaves the route out.
func (d *Discoverer) TableWith(relink func(dataforward.Hop, []pathfind.Path) pathfind.Link) *dataforward.Table {
	t := dataforward.NewTable(len(d.rib.Entries))
	var paths []pathfind.Path
	for _, e := range d.rib.Entries {
		hop, path, of := d.bestLife(int(e.Key.level), e.Key.sub.ID)
		if of != e {
			continue
		}
		if relink != nil && path != 0 {
			paths = append(paths[:0], path)
			for _, o := range e.Offers {
				if o.Path != path && o.Attr.version == e.State.newest && d.pf.Cost(o.Path) != pathfind.Gone {
					paths = append(paths, o.Path)
				}
			}
			hop.Link = relink(hop, paths)
		}
		if hop.Link >= 0 {
			t.Set(int(e.Key.level), e.Key.sub.ID, hop)
		}
	}
	for station, path := range d.pf.Offered() {
		if known := t.Hop(0, station.ID); known.Kind <= dataforward.Stale || d.pf.Cost(path) < known.Cost {
			hop := d.hopOver(max(known.Kind, dataforward.Borrowed), path)
			if relink != nil {
				paths = append(paths[:0], path)
				hop.Link = relink(hop, paths)
			}
			if hop.Link >= 0 {
				t.Set(0, station.ID, hop)
			}
		}
	}
	return t
}

// Namesakes returns the addresses, as far as CD knows them, of the other lives
// in reach that bear a station's ID.
func (d *Discoverer) Namesakes(self shar.Station) (lives []shar.Station, hids []shar.HID) {
	for level := range d.place.Top + 1 {
		for e := d.byID[idKey(int32(level), self.ID)]; e != nil; e = e.State.sameID {
			if e.Key.sub != self && d.hop(e).Kind > dataforward.Stale {
				hid := make(shar.HID, level+1)
				for i := range hid {
					hid[i] = self.ID
				}
				lives, hids = append(lives, e.Key.sub), append(hids, hid)
			}
		}
	}
	return lives, hids
}

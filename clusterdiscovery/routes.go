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

// hop returns the way that DF may take to an entry's subcluster.
func (d *Discoverer) hop(e *entry) dataforward.Hop {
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
			return dataforward.Hop{}
		}
	}
	if path == 0 {
		return dataforward.Hop{Kind: dataforward.Inside}
	}
	return d.hopOver(kind, path)
}

func (d *Discoverer) hopOver(kind dataforward.Kind, path pathfind.Path) dataforward.Hop {
	link := d.pf.Link(path)
	return dataforward.Hop{Kind: kind, Link: link, Cost: d.pf.Cost(path), LinkCost: d.pf.LinkCost(link)}
}

// Hop returns the way to a subcluster as things stand. If several lives bear
// its ID, it is the best of them.
func (d *Discoverer) Hop(level int, sub shar.ID) dataforward.Hop {
	var best dataforward.Hop
	for e := d.byID[idKey(int32(level), sub)]; e != nil; e = e.State.namesake {
		if h := d.hop(e); h.Kind > best.Kind || (h.Kind == best.Kind && h.Cost < best.Cost) {
			best = h
		}
	}
	return best
}

// HopToLife is Hop for one life of a station, whatever others bear its ID.
func (d *Discoverer) HopToLife(level int, sub shar.Station) dataforward.Hop {
	if e := d.rib.Find(key{int32(level), sub}); e != nil {
		return d.hop(e)
	}
	return dataforward.Hop{}
}

// Table returns a copy of every way known, which later changes leave alone.
//
// It also borrows a way to each station that an offered path happens to pass.
// That costs no message, and the neighbour that offers the path has the rest of
// it, so it makes no loop.
func (d *Discoverer) Table() *dataforward.Table {
	t := dataforward.NewTable(len(d.rib.Entries))
	for _, e := range d.rib.Entries {
		t.Set(int(e.Key.level), e.Key.sub.ID, d.Hop(int(e.Key.level), e.Key.sub.ID))
	}
	for station, path := range d.pf.Offered() {
		if known := t.Hop(0, station.ID); known.Kind <= dataforward.Stale || d.pf.Cost(path) < known.Cost {
			t.Set(0, station.ID, d.hopOver(max(known.Kind, dataforward.Borrowed), path))
		}
	}
	return t
}

// Namesakes returns the addresses, as far as CD knows them, of the other lives
// in reach that bear a station's ID.
func (d *Discoverer) Namesakes(self shar.Station) (lives []shar.Station, hids []shar.HID) {
	for level := range d.place.Top + 1 {
		for e := d.byID[idKey(int32(level), self.ID)]; e != nil; e = e.State.namesake {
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

package clusterform

import (
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// Pair says that Subcluster lies directly in Cluster, and that this station is
// a member of both. At level 0 the subcluster is the station itself.
type Pair struct {
	Cluster    shar.Cluster
	Subcluster Head
	// Depth is about how far this station was from the subcluster's head when it
	// took this place.
	Depth pathfind.Cost
}

func (p Pair) same(q Pair) bool { return p.Cluster == q.Cluster && p.Subcluster == q.Subcluster }

// Place is a station's place in the hierarchy: the outputs of CF. It is never
// changed once returned.
type Place struct {
	HID shar.HID
	// Top is the level of the top cluster, the highest that the station has
	// heard of. The HID has Top+1 entries once the mesh has settled.
	Top     int
	Members []shar.Cluster
	Pairs   []Pair
	// Acting is the name that the station heads clusters under, if that is not its own.
	Acting shar.Station
}

// Member reports whether the station is a member of a cluster.
func (p *Place) Member(c shar.Cluster) bool { return slices.Contains(p.Members, c) }

func (p *Place) equal(q Place) bool {
	return p.Acting == q.Acting && p.HID.Equal(q.HID) && slices.Equal(p.Members, q.Members) && slices.EqualFunc(p.Pairs, q.Pairs, Pair.same)
}

// Place returns the station's place as of the last Decide.
func (f *Former) Place() Place { return f.place }

func (f *Former) placeOf(own []Head) Place {
	var p Place
	if f.name != f.self {
		p.Acting = f.name
	}
	for _, h := range own {
		p.HID = append(p.HID, h.ID)
	}
	for _, e := range f.rib.Entries {
		if chain := chainOf(e); chain != nil {
			p.Top = max(p.Top, e.Key+len(chain))
		}
		for _, s := range e.State.shares {
			p.Top = max(p.Top, e.Key+len(s.Attr))
		}
	}
	p.Members = []shar.Cluster{{Level: p.Top}}
	p.join(0, own)
	for _, e := range f.rib.Entries[f.rank:] {
		p.join(e.Key+1, chainOf(e))
	}
	for _, e := range f.rib.Entries {
		for _, s := range e.State.shares {
			p.join(e.Key+1, s.Attr)
		}
	}
	for i, pair := range p.Pairs {
		p.Pairs[i].Depth = f.depth(pair)
	}
	return p
}

// depth is the cost to the head chosen at the subcluster's level. If that is
// another head, the subcluster's own is somewhat farther.
func (f *Former) depth(pair Pair) pathfind.Cost {
	e := f.find(pair.Cluster.Level - 1)
	if e == nil || !e.Active {
		return 0
	}
	cost := f.pf.Cost(e.Chosen.Path)
	if e.Chosen.Attr[0].Station != pair.Subcluster.Station {
		cost += cost/4 + 1
	}
	return cost
}

// join adds the memberships and pairs along a chain whose first entry is a
// subcluster at the given level.
func (p *Place) join(level int, chain []Head) {
	for i, sub := range chain {
		pair := Pair{Cluster: shar.Cluster{Level: level + i}, Subcluster: sub}
		if i+1 < len(chain) {
			pair.Cluster.Head = chain[i+1].ID
		}
		if below := (shar.Cluster{Level: level + i - 1, Head: sub.ID}); below.Level >= 0 && !p.Member(below) {
			p.Members = append(p.Members, below)
		}
		// A chain that ends below our top level is not in our top cluster.
		if (pair.Cluster.Head != 0 || pair.Cluster.Level == p.Top) && !slices.ContainsFunc(p.Pairs, pair.same) {
			p.Pairs = append(p.Pairs, pair)
		}
	}
}

package meshmap

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
)

// Daemon is the mesh as one node knows it: itself, its neighbours, and the nodes
// on its routes. It only reads tables, and sends nothing into the mesh.
type Daemon struct{ Client control.Client }

func (d Daemon) view(ctx context.Context) (v *View, err error) {
	v = new(View)
	if v.Status, err = d.Client.Status(ctx); err != nil {
		return nil, err
	}
	if v.Neighbors, err = d.Client.Neighbors(ctx); err != nil {
		return nil, err
	}
	if v.Clusters, err = d.Client.Clusters(ctx); err != nil {
		return nil, err
	}
	v.Routes, err = d.Client.Routes(ctx)
	return v, err
}

// Mesh draws the node in the middle, and the others in rings by their hops.
func (d Daemon) Mesh(ctx context.Context) (Mesh, error) {
	v, err := d.view(ctx)
	if err != nil {
		return Mesh{}, err
	}
	self := v.Status.ID
	nodes := rings(self, v.tree())
	nodes[self].Name, nodes[self].HID = v.Status.Name, v.Status.HID
	mesh := Mesh{Title: fmt.Sprintf("Node %d of mesh %s", self, v.Status.Mesh), View: v}

	drawn := map[[2]shar.ID]bool{}
	link := func(a, b shar.ID, state LinkState) {
		if pair := [2]shar.ID{min(a, b), max(a, b)}; a != b && !drawn[pair] {
			drawn[pair], mesh.Links = true, append(mesh.Links, Link{pair[0], pair[1], state})
		}
	}
	for _, n := range v.Neighbors {
		if n.State == control.StateUp {
			link(self, n.ID, Up)
		}
		if n.ID != self && n.Name != "" {
			nodes[n.ID].Name = n.Name
		}
	}
	for _, n := range v.Neighbors {
		link(self, n.ID, Down)
	}
	for _, r := range v.Routes {
		last := self
		for _, id := range r.Path {
			if last != 0 && id != 0 {
				link(last, id, Up)
			}
			last = id
		}
		if last != self {
			learn(nodes[last], r.Level, r.Subcluster)
			learn(nodes[last], r.Level+1, r.Cluster)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(nodes)) {
		mesh.Nodes = append(mesh.Nodes, *nodes[id])
	}
	return mesh, nil
}

// learn notes a cluster that a route shows the node to be in.
func learn(n *Node, entry int, head shar.ID) {
	if head == 0 || entry > shar.MaxRank {
		return
	}
	for len(n.HID) <= entry {
		n.HID = append(n.HID, 0)
	}
	n.HID[entry] = cmp.Or(n.HID[entry], head)
}

// tree gives each known node the one before it on the first route that passes it.
// A parent is always entered before its child, so there are no circles.
func (v *View) tree() map[shar.ID]shar.ID {
	self := v.Status.ID
	parent := map[shar.ID]shar.ID{self: self}
	follow := func(path ...shar.ID) {
		last := self
		for _, id := range path {
			if id == 0 {
				continue // the path is abridged here
			}
			if _, known := parent[id]; !known {
				parent[id] = last
			}
			last = id
		}
	}
	for _, r := range v.Routes {
		follow(r.Path...)
	}
	for _, n := range v.Neighbors {
		follow(n.ID)
	}
	return parent
}

// rings gives each leaf of the tree an equal slice of the circle.
func rings(root shar.ID, parent map[shar.ID]shar.ID) map[shar.ID]*Node {
	children := map[shar.ID][]shar.ID{}
	for _, id := range slices.Sorted(maps.Keys(parent)) {
		if id != root {
			children[parent[id]] = append(children[parent[id]], id)
		}
	}
	leaves := float64(len(parent) - len(children))
	nodes, placed := map[shar.ID]*Node{}, 0.0
	var place func(id shar.ID, hops float64)
	place = func(id shar.ID, hops float64) {
		first := placed
		if len(children[id]) == 0 {
			placed++
		}
		for _, child := range children[id] {
			place(child, hops+1)
		}
		sin, cos := math.Sincos(math.Pi * (first + placed) / leaves)
		nodes[id] = &Node{ID: id, HID: shar.HID{id}, X: hops * cos, Y: hops * sin}
	}
	place(root, 0)
	return nodes
}

// Path joins two nodes along this node's routes, which is all that it can know.
func (d Daemon) Path(ctx context.Context, from, to shar.ID) (Path, error) {
	v, err := d.view(ctx)
	if err != nil {
		return Path{}, err
	}
	v.Neighbors = slices.DeleteFunc(v.Neighbors, func(n control.Neighbor) bool { return n.State != control.StateUp })
	parent := v.tree()
	path := Path{Nodes: []shar.ID{from}, Method: "along this node's routes"}
	if parent[from] == 0 || parent[to] == 0 {
		return path, nil
	}
	down := []shar.ID{to}
	for id := to; id != parent[id]; id = parent[id] {
		down = append(down, parent[id])
	}
	for !slices.Contains(down, from) {
		from = parent[from]
		path.Nodes = append(path.Nodes, from)
	}
	down = down[:slices.Index(down, from)]
	slices.Reverse(down)
	path.Nodes, path.Reached = append(path.Nodes, down...), true
	return path, nil
}

package lab

import (
	"context"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/meshmap"
	"github.com/shar-mesh/shar/testbed/internal/layout"
)

// Map returns a handler that serves a live picture of the lab. It changes
// nothing, and does not check who asks.
func (l *Lab) Map() http.Handler { return meshmap.Handler(mapSource{l, layout.Of(l.graph)}) }

// mapPatience is how long a daemon may take to answer before it is drawn as down.
const mapPatience = time.Second

type mapSource struct {
	lab *Lab
	at  []layout.Point
}

// Mesh joins what the lab has done to the links with what the daemons make of it.
func (m mapSource) Mesh(ctx context.Context) (meshmap.Mesh, error) {
	l, nodes := m.lab, m.lab.graph.Nodes
	mesh := meshmap.Mesh{Title: "Lab " + l.Name(), Nodes: make([]meshmap.Node, len(nodes))}
	if _, err := os.Stat(l.dir); err != nil {
		return mesh, noSuchLab(l.Name())
	}
	state, err := l.linkState()
	if err != nil {
		return mesh, err
	}
	if lost := l.lostHosts(); len(lost) > 0 {
		mesh.Title += ", which has lost " + strings.Join(lost, ", ")
	}
	heard := make([][]control.Neighbor, len(nodes))
	err = each(ctx, len(nodes), func(i int) error {
		id := nodes[i].ID
		var out outcome
		down := l.PID(id) == 0
		if !down {
			ctx, cancel := context.WithTimeout(ctx, mapPatience)
			defer cancel()
			var err error
			out, err = l.ask(ctx, order{Verb: doLook, Node: id})
			down, heard[i] = err != nil, out.Neighbors
		}
		mesh.Nodes[i] = meshmap.Node{ID: id, Name: out.Status.Name, HID: out.Status.HID, X: m.at[i].X, Y: m.at[i].Y, Down: down}
		if nodes[i].Name != id.String() {
			mesh.Nodes[i].Name = nodes[i].Name
		}
		return nil
	})
	uses := func(a, b int) bool {
		return slices.ContainsFunc(heard[a], func(n control.Neighbor) bool {
			return n.ID == nodes[b].ID && (n.State == control.StateUp || n.State == control.StateHeard)
		})
	}
	for i, k := range l.graph.Links {
		line := meshmap.Link{A: nodes[k.A].ID, B: nodes[k.B].ID, State: meshmap.Down}
		switch {
		case i < len(state.Links) && state.Links[i].Cut:
			line.State = meshmap.Cut
		case uses(k.A, k.B) && uses(k.B, k.A):
			line.State = meshmap.Up
		}
		mesh.Links = append(mesh.Links, line)
	}
	return mesh, err
}

// Path has the first node trace the second, so it is the way that packets take.
func (m mapSource) Path(ctx context.Context, from, to shar.ID) (meshmap.Path, error) {
	path := meshmap.Path{Nodes: []shar.ID{from}, Method: "as traced"}
	// The trace ends in time for its hops to come back from another host.
	out, err := m.lab.ask(ctx, order{Verb: doTrace, Node: from, To: to, Timeout: meshmap.PathTimeout * 5 / 6})
	for _, hop := range out.Hops {
		path.Nodes, path.Reached = append(path.Nodes, hop.ID), hop.Reached
	}
	return path, err
}

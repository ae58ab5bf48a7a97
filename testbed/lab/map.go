package lab

import (
	"context"
	"net/http"
	"os"
	"slices"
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
	heard := make([][]control.Neighbor, len(nodes))
	err = each(ctx, len(nodes), func(i int) error {
		ctx, cancel := context.WithTimeout(ctx, mapPatience)
		defer cancel()
		id := nodes[i].ID
		client := control.Client{Socket: l.Socket(id)}
		status, err := client.Status(ctx)
		if err == nil {
			heard[i], err = client.Neighbors(ctx)
		}
		mesh.Nodes[i] = meshmap.Node{ID: id, Name: status.Name, HID: status.HID, X: m.at[i].X, Y: m.at[i].Y, Down: err != nil}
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
	if _, err := m.lab.node(from); err != nil {
		return path, err
	}
	// A trace that fails is a path that stops short, which is what there is to show.
	_ = control.Client{Socket: m.lab.Socket(from)}.Trace(ctx, to.String(), func(hop control.Hop) error {
		path.Nodes, path.Reached = append(path.Nodes, hop.ID), hop.Reached
		return nil
	})
	return path, nil
}

// Package netjson writes what a node knows as NetJSON (netjson.org), which the
// maps and monitors of community networks read.
package netjson

import (
	"fmt"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
)

type header struct {
	Type     string `json:"type"`
	Protocol string `json:"protocol"`
	Version  string `json:"version"`
	Metric   string `json:"metric"`
	RouterID string `json:"router_id"`
}

func newHeader(kind string, self control.Status) header {
	return header{Type: kind, Protocol: "SHAR", Version: self.Version, Metric: "cost", RouterID: self.ID.String()}
}

// Graph is a NetworkGraph object.
type Graph struct {
	header
	Nodes []node `json:"nodes"`
	Links []link `json:"links"`
}

type node struct {
	ID    string `json:"id"`
	Label string `json:"label,omitempty"`
}

type link struct {
	Source string `json:"source"`
	Target string `json:"target"`
	Cost   uint32 `json:"cost"`
}

// NewGraph describes a node and those of its links that are up.
func NewGraph(self control.Status, neighbors []control.Neighbor) Graph {
	g := Graph{header: newHeader("NetworkGraph", self), Nodes: []node{{self.ID.String(), self.Name}}, Links: []link{}}
	for _, n := range neighbors {
		if n.State == control.StateUp {
			g.Nodes = append(g.Nodes, node{n.ID.String(), n.Name})
			g.Links = append(g.Links, link{self.ID.String(), n.ID.String(), n.Cost})
		}
	}
	return g
}

// Routes is a NetworkRoutes object.
type Routes struct {
	header
	Routes []route `json:"routes"`
}

type route struct {
	Destination string `json:"destination"`
	Next        string `json:"next"`
	Device      string `json:"device"`
	Cost        uint64 `json:"cost"`
}

// NewRoutes describes the routes that leave a node. A destination is a node's
// ID at level 0, and "head@level" above. Clusters overlap, so several routes may
// lead to one subcluster; the schema wants no duplicates, and gets the cheapest.
func NewRoutes(self control.Status, neighbors []control.Neighbor, routes []control.Route) Routes {
	devices := map[shar.ID]string{}
	for _, n := range neighbors {
		for _, path := range n.Paths {
			if path.InUse {
				devices[n.ID] = path.Interface
			}
		}
	}
	out := Routes{header: newHeader("NetworkRoutes", self), Routes: []route{}}
	listedAt := map[string]int{}
	for _, r := range routes {
		if r.NextHop == 0 || r.NextHop == self.ID {
			continue
		}
		entry := route{r.Subcluster.String(), r.NextHop.String(), devices[r.NextHop], r.Cost}
		if r.Level > 0 {
			entry.Destination = fmt.Sprintf("%d@%d", r.Subcluster, r.Level)
		}
		if i, listed := listedAt[entry.Destination]; !listed {
			listedAt[entry.Destination] = len(out.Routes)
			out.Routes = append(out.Routes, entry)
		} else if entry.Cost < out.Routes[i].Cost {
			out.Routes[i] = entry
		}
	}
	return out
}

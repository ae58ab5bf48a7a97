// Package topology makes the graphs that the simulator and the lab run on,
// from a generator such as "grid:7x7" or from a file.
package topology

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
)

// Range is the reach of a radio in metres. Two nodes of a geo graph are linked
// when they are at most this far apart.
const Range = 100.0

// Limits on any topology.
const (
	maxNodes = 1_000_000
	maxLinks = 10_000_000
)

// maxDrawnID is the highest ID with an address in the default IPv4 prefix.
const maxDrawnID = 1<<22 - 2

// Graph is a mesh. Its IDs are distinct, no link joins a node to itself, and no
// two links join the same nodes.
type Graph struct {
	Nodes []Node
	Links []Link
	// Positioned reports whether every node has a position.
	Positioned bool

	// What was repaired while reading a file.
	duplicateNodes, duplicateLinks, selfLinks, unlisted, renamed int
	// notes say what else a reader of the file should know.
	notes []string
}

// Node is one station.
type Node struct {
	ID shar.ID
	// Name is what the file called the node, or else its ID in decimal. It is
	// the user's text: escape it wherever it is shown.
	Name string
	// X and Y are in metres.
	X, Y float64
}

// Link joins two nodes in both directions.
type Link struct {
	// A and B are indexes into Graph.Nodes.
	A, B int
	// LossAB is the share of packets from A that B does not hear, from 0 to 1.
	LossAB, LossBA float64
	// CostAB is relative to one clean hop, which is 1. Zero means not given.
	CostAB, CostBA float64
	// MbpsAB is the bit rate from A to B in Mbit/s, and DelayAB the one-way delay.
	// Zero means not given.
	MbpsAB, MbpsBA   float64
	DelayAB, DelayBA time.Duration
}

// Components labels each node with its connected component, counted from 0 in
// order of first appearance. Loss is ignored.
func (g *Graph) Components() (label []int, count int) {
	parent := make([]int, len(g.Nodes))
	for i := range parent {
		parent[i] = i
	}
	root := func(i int) int {
		for parent[i] != i {
			parent[i] = parent[parent[i]]
			i = parent[i]
		}
		return i
	}
	for _, l := range g.Links {
		a, b := root(l.A), root(l.B)
		parent[max(a, b)] = min(a, b)
	}
	// A root is the first node of its component, so it is labelled first.
	label = make([]int, len(g.Nodes))
	for i := range label {
		if r := root(i); r != i {
			label[i] = label[r]
		} else {
			label[i] = count
			count++
		}
	}
	return label, count
}

// Summary says in one line how large the graph is, and what was repaired, ignored
// or in doubt when it was read.
func (g *Graph) Summary() string {
	_, components := g.Components()
	line := fmt.Sprintf("%s, %s, %s", plural(len(g.Nodes), "node"), plural(len(g.Links), "link"), plural(components, "component"))
	separator := "; "
	for _, repaired := range []struct {
		count      int
		what, done string
	}{
		{g.duplicateNodes, "duplicate node", "merged"},
		{g.duplicateLinks, "duplicate link", "merged"},
		{g.selfLinks, "self-link", "dropped"},
		{g.unlisted, "unlisted node", "added"},
		{g.renamed, "repeated label", "numbered"},
	} {
		if repaired.count > 0 {
			line += separator + plural(repaired.count, repaired.what) + " " + repaired.done
			separator = ", "
		}
	}
	for _, note := range g.notes {
		line += "; " + note
	}
	return line
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// keepLargestComponent drops all other nodes and their links.
func (g *Graph) keepLargestComponent() {
	label, count := g.Components()
	sizes := make([]int, count)
	largest := 0
	for _, c := range label {
		if sizes[c]++; sizes[c] > sizes[largest] {
			largest = c
		}
	}
	index := make([]int, len(g.Nodes))
	nodes, links := g.Nodes[:0], g.Links[:0]
	for i, n := range g.Nodes {
		if label[i] == largest {
			index[i] = len(nodes)
			nodes = append(nodes, n)
		}
	}
	for _, l := range g.Links {
		if label[l.A] == largest {
			l.A, l.B = index[l.A], index[l.B]
			links = append(links, l)
		}
	}
	g.Nodes, g.Links = nodes, links
}

package lab

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/testbed/topology"
)

func numberedName(id shar.ID) string { return "n" + id.String() }

// meshNames gives each node its name in the file, as a DNS label. A node whose name
// makes none, or one that another node has a right to, is named by its ID.
func meshNames(g *topology.Graph) []string {
	names, claims := make([]string, len(g.Nodes)), map[string]int{}
	exact := map[string]bool{}
	for i, n := range g.Nodes {
		names[i] = label(n.Name)
		claims[names[i]]++
		exact[n.Name] = true
	}
	numbered := map[string]bool{}
	for _, n := range g.Nodes {
		numbered[numberedName(n.ID)] = true
	}
	for i, n := range g.Nodes {
		if name := names[i]; !directory.IsLabel(name) || numbered[name] || name != n.Name && (claims[name] > 1 || exact[name]) {
			names[i] = numberedName(n.ID)
		}
	}
	return names
}

// label drops accents and case, and joins the words by hyphens.
func label(name string) string {
	name = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFD.String(strings.ReplaceAll(strings.ToLower(name), "ß", "ss")))
	if directory.IsLabel(name) {
		return name
	}
	return strings.Join(strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), "-")
}

// FindNode returns the ID of a node, given that ID, its name in the topology, the
// name that a lab gives its daemon, or "n" and the ID.
func FindNode(g *topology.Graph, node string) (id shar.ID, found bool) {
	node = norm.NFC.String(node)
	i := slices.IndexFunc(g.Nodes, func(n topology.Node) bool { return n.Name == node || n.ID.String() == node })
	if i < 0 {
		i = slices.Index(meshNames(g), node)
	}
	if i < 0 {
		i = slices.IndexFunc(g.Nodes, func(n topology.Node) bool { return numberedName(n.ID) == node })
	}
	if i < 0 {
		return 0, false
	}
	return g.Nodes[i].ID, true
}

// Find is FindNode for the lab's topology.
func (l *Lab) Find(node string) (shar.ID, error) {
	id, found := FindNode(l.graph, node)
	if !found {
		return 0, fmt.Errorf("the lab %s has no node %q: see 'shard lab list --name %[1]s'", l.Name(), node)
	}
	return id, nil
}

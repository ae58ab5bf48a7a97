package topology

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"
)

// maxDOTSize is lower than other files', since the parser keeps a tree of all the text.
const maxDOTSize = 16 << 20

var dotError = pattern(`(?s)^(\d+):\d+: error: (.*)`)

type dotReader struct {
	*builder
	nodes map[int]map[string]string // a node's attributes may come in several statements
	pairs int
}

func (b *builder) readDOT(text string) error {
	if len(text) > maxDOTSize {
		return fmt.Errorf("the DOT file is larger than the limit of %d MiB: export the mesh as an edge list", maxDOTSize>>20)
	}
	depth := 0
	for _, c := range text {
		switch c {
		case '}':
			depth = max(depth-1, 0)
		case '{':
			if depth++; depth > maxNesting {
				return fmt.Errorf("the DOT is nested deeper than the limit of %d levels: check that it is the right file", maxNesting)
			}
		}
	}
	file, err := dot.ParseString(text + "\n")
	if err != nil {
		if m := dotError().FindStringSubmatch(err.Error()); m != nil {
			return fmt.Errorf("line %s: broken DOT, %.200q: mend it, and put quotes around names that are not plain words", m[1], m[2])
		}
		return fmt.Errorf("broken DOT, %.200q: mend it or export the file again", err.Error())
	}
	if len(file.Graphs) != 1 {
		return errSeveralGraphs
	}
	b.directed = file.Graphs[0].Directed
	r := &dotReader{builder: b, nodes: map[int]map[string]string{}}
	if _, err := r.statements(file.Graphs[0].Stmts, nil); err != nil {
		return err
	}
	for i := range b.Nodes {
		if pos := strings.Split(strings.TrimSuffix(r.nodes[i]["pos"], "!"), ","); len(pos) == 2 {
			delete(r.nodes[i], "pos")
			r.nodes[i]["x"], r.nodes[i]["y"] = pos[0], pos[1]
		}
		b.describeNode(i, sortedAttributes(r.nodes[i]))
	}
	return nil
}

// statements returns the names of the nodes that they mention. An "edge" statement
// sets defaults for the rest of its graph or subgraph.
func (r *dotReader) statements(list []ast.Stmt, defaults map[string]string) (names []string, err error) {
	for _, statement := range list {
		var named []string
		switch s := statement.(type) {
		case *ast.NodeStmt:
			if named, err = r.vertex(s.Node, nil); err == nil {
				i := r.index[cleanName(named[0])]
				r.nodes[i] = withDOT(r.nodes[i], s.Attrs)
			}
		case *ast.Subgraph:
			named, err = r.vertex(s, defaults)
		case *ast.EdgeStmt:
			named, err = r.chain(s, defaults)
		case *ast.Attr:
			r.ignore("graph key", unquoteDOT(s.Key))
		case *ast.AttrStmt:
			if s.Kind == ast.EdgeKind {
				defaults = withDOT(defaults, s.Attrs)
			} else {
				r.ignoreAll(s.Kind.String()+" key", sortedAttributes(withDOT(nil, s.Attrs)))
			}
		}
		if err != nil {
			return nil, err
		}
		names = append(names, named...)
	}
	return names, nil
}

func (r *dotReader) vertex(v ast.Vertex, defaults map[string]string) ([]string, error) {
	if sub, ok := v.(*ast.Subgraph); ok {
		return r.statements(sub.Stmts, defaults)
	}
	name := unquoteDOT(v.(*ast.Node).ID)
	_, _, err := r.node(name)
	return []string{name}, err
}

// chain reads "a -- b -- {c d}", which links each node to all of the next group.
func (r *dotReader) chain(s *ast.EdgeStmt, defaults map[string]string) ([]string, error) {
	attrs := sortedAttributes(withDOT(defaults, s.Attrs))
	from, err := r.vertex(s.From, defaults)
	all := from
	for edge := s.To; edge != nil && err == nil; edge = edge.To {
		var to []string
		if to, err = r.vertex(edge.Vertex, defaults); len(to) > 0 && len(from) > (maxLinks-r.pairs)/len(to) {
			return nil, fmt.Errorf("more than the limit of %d links: use a part of the mesh", maxLinks)
		}
		r.pairs += len(from) * len(to)
		for _, source := range from {
			for _, target := range to {
				if err := r.listLink(source, target, attrs); err != nil {
					return nil, fmt.Errorf("the link from %.40q to %.40q: %w", source, target, err)
				}
			}
		}
		from, all = to, append(all, to...)
	}
	return all, err
}

func withDOT(base map[string]string, more []*ast.Attr) map[string]string {
	attrs := map[string]string{}
	maps.Copy(attrs, base)
	for _, a := range more {
		attrs[unquoteDOT(a.Key)] = unquoteDOT(a.Val)
	}
	return attrs
}

func sortedAttributes(m map[string]string) (attrs []attribute) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		attrs = append(attrs, attribute{key, m[key]})
	}
	return attrs
}

func unquoteDOT(id string) string {
	if len(id) < 2 || id[0] != '"' {
		return id
	}
	return strings.ReplaceAll(strings.ReplaceAll(id[1:len(id)-1], "\\\n", ""), `\"`, `"`)
}

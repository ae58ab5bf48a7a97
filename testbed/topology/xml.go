package topology

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// GraphML and GEXF both declare their keys, and then list nodes and edges.

// xmlElement is a key, a node or an edge, with what it holds.
type xmlElement struct {
	name     string
	attrs    []attribute
	text     string
	children []xmlElement
	line     int
}

type xmlKey struct{ name, domain, fallback string }

type xmlReader struct {
	*builder
	decoder *xml.Decoder
	keys    map[[2]string]xmlKey // by domain and id
	// defaults are the keys that have one.
	defaults []xmlKey
}

func (b *builder) readXML(text string) error {
	r := &xmlReader{builder: b, decoder: xml.NewDecoder(strings.NewReader(text)), keys: map[[2]string]xmlKey{}}
	// The text has been decoded already, whatever its declaration says.
	r.decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	edges, labels, err := r.readElements()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		err = fmt.Errorf("broken XML, %.80q: mend it or export the file again", syntax.Msg)
	}
	if err != nil {
		line, _ := r.decoder.InputPos()
		return atLine(line, err)
	}
	for _, e := range edges {
		source, target := take(&e.attrs, "source"), take(&e.attrs, "target")
		take(&e.attrs, "id")
		if err := b.listLink(source, target, r.attributes(e)); err != nil {
			return atLine(e.line, err)
		}
	}
	return b.useLabels(labels)
}

// readElements adds the nodes, and returns the edges, which may come before them.
func (r *xmlReader) readElements() (edges []xmlElement, labels map[int]string, err error) {
	labels = map[int]string{}
	root, class, graphs := "", "", 0
	for {
		token, err := r.decoder.Token()
		if errors.Is(err, io.EOF) {
			return edges, labels, nil
		} else if err != nil {
			return nil, nil, err
		}
		start, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		e := r.open(start)
		if root = cmp.Or(root, e.name); root != "graphml" && root != "gexf" {
			return nil, nil, unknownFormat(fmt.Sprintf("XML that starts with %.40q", root))
		}
		switch e.name {
		case root, "nodes", "edges":
			continue
		case "attributes":
			class = take(&e.attrs, "class")
			continue
		case "graph":
			if graphs++; graphs > 1 {
				return nil, nil, errSeveralGraphs
			}
			r.directed = take(&e.attrs, "edgedefault", "defaultedgetype") == "directed"
			continue
		}
		if err := r.fill(&e, 1); err != nil {
			return nil, nil, err
		}
		switch e.name {
		case "key", "attribute":
			r.declare(e, class)
		case "edge":
			edges = append(edges, e)
		case "node":
			id := take(&e.attrs, "id")
			attrs := r.attributes(e)
			label := take(&attrs, "label", "name")
			i, err := r.listNode(id, attrs)
			if labels[i] = label; err != nil {
				return nil, nil, err
			}
		case "hyperedge":
			return nil, nil, errors.New("a hyperedge is no link: write an edge for each pair of nodes")
		case "data":
			r.ignore("graph key", r.keyName("graph", take(&e.attrs, "key")))
		default:
			r.ignore("element", e.name)
		}
	}
}

func (r *xmlReader) open(start xml.StartElement) xmlElement {
	e := xmlElement{name: start.Name.Local}
	e.line, _ = r.decoder.InputPos()
	for _, a := range start.Attr {
		e.attrs = append(e.attrs, attribute{a.Name.Local, a.Value})
	}
	return e
}

// fill reads to the end of an element. Its text includes that of its children.
func (r *xmlReader) fill(e *xmlElement, depth int) error {
	if depth > maxNesting {
		return fmt.Errorf("the XML is nested deeper than the limit of %d levels: check that it is the right file", maxNesting)
	}
	var text strings.Builder
	for {
		token, err := r.decoder.Token()
		switch t := token.(type) {
		case nil:
			return err
		case xml.CharData:
			text.Write(t)
		case xml.EndElement:
			e.text = strings.TrimSpace(text.String())
			return nil
		case xml.StartElement:
			child := r.open(t)
			if child.name == "graph" || child.name == "nodes" {
				return errors.New("a node holds a graph of its own: ungroup the nodes, and export the file again")
			}
			if err := r.fill(&child, depth+1); err != nil {
				return err
			}
			e.children = append(e.children, child)
			text.WriteString(child.text)
		}
	}
}

func (r *xmlReader) declare(e xmlElement, class string) {
	id := take(&e.attrs, "id")
	key := xmlKey{name: cmp.Or(take(&e.attrs, "attr.name", "title", "yfiles.type"), id), domain: cmp.Or(take(&e.attrs, "for"), class, "all")}
	for _, child := range e.children {
		if child.name == "default" && len(r.defaults) < maxIgnored {
			key.fallback = child.text
			r.defaults = append(r.defaults, key)
		}
	}
	r.keys[[2]string{key.domain, id}] = key
}

func (r *xmlReader) keyName(domain, id string) string {
	return cmp.Or(r.keys[[2]string{domain, id}].name, r.keys[[2]string{"all", id}].name, id)
}

// attributes gathers those of a node or an edge: its own, its data and the defaults.
func (r *xmlReader) attributes(e xmlElement) []attribute {
	attrs := e.attrs
	for _, child := range e.children {
		switch child.name {
		case "data":
			attrs = append(attrs, attribute{r.keyName(e.name, take(&child.attrs, "key")), child.text})
		case "attvalues":
			for _, v := range child.children {
				attrs = append(attrs, attribute{r.keyName(e.name, take(&v.attrs, "for", "id")), take(&v.attrs, "value")})
			}
		case "position":
			attrs = append(attrs, child.attrs...)
		default:
			r.ignore("element", child.name)
		}
	}
	for _, key := range r.defaults {
		if (key.domain == e.name || key.domain == "all") && !slices.ContainsFunc(attrs, func(a attribute) bool { return a.key == key.name }) {
			attrs = append(attrs, attribute{key.name, key.fallback})
		}
	}
	return attrs
}

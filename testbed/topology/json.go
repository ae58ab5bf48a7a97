package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strings"
)

// The three JSON formats are one shape, lists of nodes and of links, under
// different keys. One set of types reads them all.

type jsonGraph struct {
	Type       scalar
	Metric     scalar
	Nodes      []element
	Links      []element
	Collection []element // of a NetJSON NetworkCollection
}

type jsonNode struct {
	ID             scalar
	NodeID         scalar   `json:"node_id"`         // meshviewer
	LocalAddresses []scalar `json:"local_addresses"` // NetJSON: other names of the node
	X, Y           scalar   // meshnet-lab
	Location       json.RawMessage
}

type jsonLink struct {
	Source, Target scalar
	Cost           scalar // NetJSON
	SourceTQ       scalar `json:"source_tq"`
	TargetTQ       scalar `json:"target_tq"`
	jsonSpeed
	Properties json.RawMessage // NetJSON: may hold a jsonSpeed
}

type jsonSpeed struct {
	Rate, Delay scalar
	Mbit        scalar `json:"bandwidth_mbit"`
	MS          scalar `json:"latency_ms"`
}

// scalar is a string or a number as text, so that 662 and "662" are the same.
type scalar string

var errNotScalar = errors.New("a name or figure is neither a string nor a number: correct this entry")

func (s *scalar) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"':
		return json.Unmarshal(data, (*string)(s))
	case '{', '[', 't', 'f':
		return errNotScalar
	case 'n':
		return nil
	}
	*s = scalar(data)
	return nil
}

// element is one entry of a list, kept with its place for error messages.
type element struct{ start, end int }

// jsonReader reads one file, whose syntax has been checked.
type jsonReader struct {
	*builder
	text string
}

// looksLikeJSON tells JSON from an edge list under a title in brackets.
func looksLikeJSON(text string) bool {
	if rest, ok := strings.CutPrefix(text, "["); ok {
		return strings.IndexAny(strings.TrimSpace(rest), "[]{") == 0
	}
	return strings.HasPrefix(text, "{")
}

func (b *builder) readJSON(text string) error {
	r := jsonReader{b, text}
	whole := element{len(text) - len(skipComments(text)), len(text)}
	if err := r.checkSyntax(whole); err != nil {
		return err
	}
	doc, err := r.graph(whole)
	if err != nil {
		return err
	}
	if doc.Type == "NetworkCollection" {
		if len(doc.Collection) != 1 {
			return r.at(whole.start, fmt.Errorf("the NetworkCollection has %d members: save the NetworkGraph that you want by itself", len(doc.Collection)))
		}
		if doc, err = r.graph(doc.Collection[0]); err != nil {
			return err
		}
	}
	if doc.Links == nil {
		return r.at(whole.start, errors.New(`the JSON has no "links" list: use a NetJSON NetworkGraph, a meshnet-lab file or a meshviewer.json`))
	}
	if err := r.readNodes(doc.Nodes); err != nil {
		return err
	}
	for _, e := range doc.Links {
		if err := r.readLink(e, len(doc.Nodes) > 0); err != nil {
			return r.at(e.start, err)
		}
	}
	if !strings.EqualFold(string(doc.Metric), "etx") {
		b.scaleCosts()
	}
	return nil
}

func (r jsonReader) at(offset int, err error) error {
	return atLine(1+strings.Count(r.text[:min(offset, len(r.text))], "\n"), err)
}

func (r jsonReader) checkSyntax(e element) error {
	depth, quoted := 0, false
	for i := e.start; i < e.end; i++ {
		switch c := r.text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
			if c == '\\' {
				i++
			}
		case c == '{' || c == '[':
			if depth++; depth > maxNesting {
				return r.at(i, fmt.Errorf("the JSON is nested deeper than the limit of %d levels: check that it is the right file", maxNesting))
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	var syntax *json.SyntaxError
	if err := json.Unmarshal([]byte(r.text[e.start:e.end]), &struct{}{}); errors.As(err, &syntax) {
		return r.at(e.start+max(int(syntax.Offset)-1, 0), fmt.Errorf("broken JSON, %w: mend it or export the file again", err))
	}
	return nil
}

// graph finds the parts of a graph object without decoding its lists.
func (r jsonReader) graph(e element) (jsonGraph, error) {
	var doc jsonGraph
	dec := json.NewDecoder(strings.NewReader(r.text[e.start:e.end]))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return doc, r.at(e.start, errors.New(`the JSON is not an object: write it as {"links": [{"source": 1, "target": 2}]}`))
	}
	lists := map[string]*[]element{"nodes": &doc.Nodes, "links": &doc.Links, "collection": &doc.Collection}
	scalars := map[string]*scalar{"type": &doc.Type, "metric": &doc.Metric}
	for dec.More() {
		token, err := dec.Token()
		key, _ := token.(string)
		key = strings.ToLower(key)
		switch {
		case err != nil:
		case lists[key] != nil && *lists[key] != nil:
			err = fmt.Errorf("%q appears twice: join the two lists", key)
		case lists[key] != nil:
			*lists[key], err = readList(dec, key, e.start)
		case scalars[key] != nil:
			err = dec.Decode(scalars[key])
		default:
			err = dec.Decode(new(json.RawMessage))
		}
		if err != nil {
			return doc, r.at(e.start+int(dec.InputOffset()), err)
		}
	}
	return doc, nil
}

func readList(dec *json.Decoder, key string, base int) ([]element, error) {
	if open, _ := dec.Token(); open != json.Delim('[') {
		return nil, fmt.Errorf("%q is not a list: write it in [brackets]", key)
	}
	list := []element{}
	var raw json.RawMessage
	for dec.More() {
		if err := dec.Decode(&raw); err != nil {
			return nil, err
		}
		if len(list) == maxLinks {
			return nil, fmt.Errorf("%q has more than the limit of %d entries: use a part of the mesh", key, maxLinks)
		}
		end := base + int(dec.InputOffset())
		list = append(list, element{end - len(raw), end})
	}
	_, err := dec.Token()
	return list, err
}

func (r jsonReader) decode(e element, into any, example string) error {
	if err := json.Unmarshal([]byte(r.text[e.start:e.end]), into); err != nil {
		if errors.Is(err, errNotScalar) {
			return err
		}
		return fmt.Errorf("this entry has the wrong shape: write it as %s", example)
	}
	return nil
}

func (r jsonReader) readNodes(list []element) error {
	var planar, geographic int
	aliases := map[string]int{}
	for _, e := range list {
		var n jsonNode
		if err := r.decode(e, &n, `{"id": 1}`); err != nil {
			return r.at(e.start, err)
		}
		if n.ID == "" {
			n.ID = n.NodeID
		}
		i, added, err := r.node(string(n.ID))
		if err != nil {
			return r.at(e.start, err)
		}
		if !added {
			r.duplicateNodes++
			continue
		}
		for _, alias := range n.LocalAddresses {
			aliases[cleanName(string(alias))] = i
		}
		// Positions only help to draw, so one that is unreadable is left out.
		var place struct{ Latitude, Longitude scalar }
		if json.Unmarshal(n.Location, &place) == nil && r.Nodes[i].place(place.Longitude, place.Latitude) {
			geographic++
		} else if r.Nodes[i].place(n.X, n.Y) {
			planar++
		}
	}
	for alias, i := range aliases {
		if _, taken := r.index[alias]; !taken && alias != "" {
			r.index[alias] = i
		}
	}
	r.Positioned = len(r.Nodes) > 0 && max(planar, geographic) == len(r.Nodes)
	if r.Positioned && geographic > 0 {
		r.project()
	}
	return nil
}

func (n *Node) place(xText, yText scalar) bool {
	x, okX := parseNumber(string(xText))
	y, okY := parseNumber(string(yText))
	if okX && okY {
		n.X, n.Y = x, y
	}
	return okX && okY
}

// project turns degrees into metres east and south of the first node, which is
// close enough over the span of a town.
func (g *Graph) project() {
	const metresPerDegree = 111_195
	origin := g.Nodes[0]
	shrink := math.Cos(origin.Y * math.Pi / 180)
	for i, n := range g.Nodes {
		g.Nodes[i].X = (n.X - origin.X) * metresPerDegree * shrink
		g.Nodes[i].Y = (origin.Y - n.Y) * metresPerDegree
	}
}

func (r jsonReader) readLink(e element, nodesListed bool) error {
	var j jsonLink
	if err := r.decode(e, &j, `{"source": 1, "target": 2}`); err != nil {
		return err
	}
	if j.Source == "" || j.Target == "" {
		return errors.New(`a link lacks its "source" or its "target": name both ends`)
	}
	var ends [2]int
	for k, name := range []scalar{j.Source, j.Target} {
		i, added, err := r.node(string(name))
		if err != nil {
			return err
		}
		if added && nodesListed {
			r.unlisted++
			r.Positioned = false
		}
		ends[k] = i
	}
	l := Link{A: ends[0], B: ends[1]}
	if j.jsonSpeed == (jsonSpeed{}) && j.Properties != nil {
		_ = json.Unmarshal(j.Properties, &j.jsonSpeed) // their shape is the exporter's choice
	}
	for _, f := range []struct {
		column string
		value  scalar
	}{
		{"cost", j.Cost}, {"source_tq", j.SourceTQ}, {"target_tq", j.TargetTQ},
		{"rate", j.Mbit}, {"rate", j.Rate}, {"delay ms", j.MS}, {"delay", j.Delay},
	} {
		if f.value != "" {
			if err := l.set(f.column, string(f.value)); err != nil {
				return err
			}
		}
	}
	return r.link(l, (j.Cost != "" || j.jsonSpeed != jsonSpeed{}) && j.SourceTQ == "" && j.TargetTQ == "")
}

// scaleCosts makes the cheapest link cost 1. Each routing protocol has its own
// unit, and only ETX says what one clean hop is.
func (g *Graph) scaleCosts() {
	unit := math.Inf(1)
	for _, l := range g.Links {
		for _, cost := range [2]float64{l.CostAB, l.CostBA} {
			if cost > 0 {
				unit = min(unit, cost)
			}
		}
	}
	for i, l := range g.Links {
		g.Links[i].CostAB = min(l.CostAB/unit, math.MaxFloat64)
		g.Links[i].CostBA = min(l.CostBA/unit, math.MaxFloat64)
	}
}

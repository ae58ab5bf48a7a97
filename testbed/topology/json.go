package topology

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// element is a value, kept with its place for error messages.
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
	return r.readGraph(whole)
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

// jsonObject holds the members of an object that have not been read yet, by
// their keys in lower case.
type jsonObject struct {
	r       jsonReader
	members map[string]element
}

// object finds the members of an object without decoding them.
func (r jsonReader) object(e element) (jsonObject, error) {
	doc := jsonObject{r, map[string]element{}}
	dec := json.NewDecoder(strings.NewReader(r.text[e.start:e.end]))
	if open, _ := dec.Token(); open != json.Delim('{') {
		return doc, r.at(e.start, errors.New(`the JSON is not an object: write it as {"links": [{"source": 1, "target": 2}]}`))
	}
	for dec.More() {
		token, _ := dec.Token() // the syntax has been checked
		key, _ := token.(string)
		key = strings.ToLower(key)
		value, err := nextElement(dec, e.start)
		if err == nil && doc.holds(key, '[') {
			err = fmt.Errorf("%.40q appears twice: join the two lists", key)
		}
		if err != nil {
			return doc, r.at(value.end, err)
		}
		doc.members[key] = value
	}
	return doc, nil
}

func nextElement(dec *json.Decoder, base int) (element, error) {
	var raw json.RawMessage
	err := dec.Decode(&raw)
	end := base + int(dec.InputOffset())
	return element{end - len(raw), end}, err
}

func (o jsonObject) has(key string) bool { return o.members[key] != element{} }

func (o jsonObject) holds(key string, opening byte) bool {
	return o.has(key) && o.r.text[o.members[key].start] == opening
}

func (o jsonObject) take(key string) element {
	defer delete(o.members, key)
	return o.members[key]
}

func (o jsonObject) text(key string) string {
	e := o.take(key)
	return jsonText([]byte(o.r.text[e.start:e.end]))
}

func (o jsonObject) list(key string) ([]element, error) { return o.r.list(o.take(key), key) }

func (o jsonObject) each(key string, read func([]attribute) error) error {
	return o.r.eachIn(o.take(key), key, read)
}

func (o jsonObject) ignoreRest() {
	for _, key := range slices.Sorted(maps.Keys(o.members)) {
		o.r.ignoreAll("graph key", []attribute{{key, o.text(key)}})
	}
}

// list returns the entries of a list, or none if it is absent.
func (r jsonReader) list(e element, key string) (list []element, err error) {
	dec := json.NewDecoder(strings.NewReader(r.text[e.start:e.end]))
	if open, _ := dec.Token(); open != json.Delim('[') && e != (element{}) {
		return nil, r.at(e.start, fmt.Errorf("%q is not a list: write it in [brackets]", key))
	}
	for dec.More() {
		entry, err := nextElement(dec, e.start)
		if err == nil && len(list) == maxLinks {
			err = fmt.Errorf("%q has more than the limit of %d entries: use a part of the mesh", key, maxLinks)
		}
		if err != nil {
			return nil, r.at(entry.end, err)
		}
		list = append(list, entry)
	}
	return list, nil
}

// eachIn passes on the attributes of each object in a list.
func (r jsonReader) eachIn(e element, key string, read func([]attribute) error) error {
	list, err := r.list(e, key)
	for _, entry := range list {
		attrs, ok := jsonAttributes([]byte(r.text[entry.start:entry.end]), true)
		if !ok {
			example := `{"source": 1, "target": 2}`
			if key == "nodes" || key == "adjacency" {
				example = `{"id": 1}`
			}
			return r.at(entry.start, fmt.Errorf("this entry has the wrong shape: write it as %s", example))
		}
		if err := read(attrs); err != nil {
			return r.at(entry.start, err)
		}
	}
	return err
}

// jsonAttributes lists an object's members, and then those of the objects in
// which some dialects keep an entry's figures.
func jsonAttributes(data []byte, outer bool) (attrs []attribute, ok bool) {
	var members map[string]json.RawMessage
	if json.Unmarshal(data, &members) != nil {
		return nil, false
	}
	var inner []attribute
	for _, key := range slices.Sorted(maps.Keys(members)) {
		if outer && slices.Contains([]string{"properties", "data", "location", "position"}, strings.ToLower(key)) {
			if more, ok := jsonAttributes(members[key], false); ok {
				inner = append(inner, more...)
				continue
			}
		}
		attrs = append(attrs, attribute{key, jsonText(members[key])})
	}
	return append(attrs, inner...), true
}

// jsonText is a value as text, so that 662 and "662" are the same. One that says
// nothing is "". A list can be a name, as networkx writes a tuple.
func jsonText(data []byte) string {
	var text string
	if len(data) == 0 || (data[0] == '"' || data[0] == 'n') && json.Unmarshal(data, &text) == nil {
		return text
	}
	if data[0] != '[' && data[0] != '{' {
		return string(data)
	}
	var compact bytes.Buffer
	if json.Compact(&compact, data) != nil || compact.Len() == 2 {
		return ""
	}
	return compact.String()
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

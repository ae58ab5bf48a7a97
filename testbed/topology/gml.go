package topology

import (
	"errors"
	"fmt"
	"html"
	"strings"
	"unicode"
)

// gmlReader reads GML: pairs of a key and a value, which may be a [list] of pairs.
type gmlReader struct {
	*builder
	rest string
	line int
}

func (b *builder) readGML(text string) error {
	r := &gmlReader{b, text, 1}
	type edge struct {
		line  int
		attrs []attribute
	}
	var edges []edge // they may come before their nodes
	labels, graphs := map[int]string{}, 0
	inGraph := func(key, value string) error {
		line := r.line
		attrs, err := r.flatten(key, value, 2)
		switch {
		case err != nil:
			return err
		case key == "edge" && value == "[":
			edges = append(edges, edge{line, attrs})
		case key == "node" && value == "[":
			label := take(&attrs, "label", "name")
			i, err := b.listNode(take(&attrs, "id"), attrs)
			labels[i] = label
			return err
		case key == "directed":
			b.directed = value != "0"
		case key != "multigraph":
			b.ignore("graph key", key)
		}
		return nil
	}
	err := r.pairs(0, func(key, value string) error {
		if key != "graph" || value != "[" {
			b.ignore("graph key", key)
			_, err := r.flatten(key, value, 1)
			return err
		}
		if graphs++; graphs > 1 {
			return errSeveralGraphs
		}
		return r.pairs(1, inGraph)
	})
	if err != nil {
		return atLine(r.line, err)
	}
	for _, e := range edges {
		source, target := take(&e.attrs, "source"), take(&e.attrs, "target")
		if err := b.listLink(source, target, e.attrs); err != nil {
			return atLine(e.line, err)
		}
	}
	return b.useLabels(labels)
}

var errSeveralGraphs = errors.New("the file has more than one graph: save the one that you want by itself")

// pairs reads to the end of a list, or at depth 0 of the file. If a value is "[",
// each must read that list.
func (r *gmlReader) pairs(depth int, each func(key, value string) error) error {
	if depth > maxNesting {
		return fmt.Errorf("the GML is nested deeper than the limit of %d levels: check that it is the right file", maxNesting)
	}
	for {
		key := r.token()
		switch {
		case key == "" && depth == 0, key == "]" && depth > 0:
			return nil
		case key == "":
			return errors.New("broken GML, a bracket or a quote is never closed: mend it or export the file again")
		case key[0] != '_' && !unicode.IsLetter(rune(key[0])):
			return fmt.Errorf("broken GML, %.40q stands where a key should: mend it or export the file again", key)
		}
		value := r.token()
		if value == "" || value == "]" {
			return fmt.Errorf("broken GML, %.40q has no value: mend it or export the file again", key)
		}
		if lower := strings.ToLower(key); lower == "graph" || lower == "node" || lower == "edge" {
			key = lower
		}
		if err := each(key, value); err != nil {
			return err
		}
	}
}

// flatten returns the pairs of a value. Those of an inner list go by its key, so
// that a drawing's "weight" is not taken for the link's; but a position counts.
func (r *gmlReader) flatten(key, value string, depth int) (attrs []attribute, err error) {
	if value != "[" {
		return []attribute{{key, html.UnescapeString(strings.Trim(value, `"`))}}, nil
	}
	err = r.pairs(depth, func(key, value string) error {
		inner, err := r.flatten(key, value, depth+1)
		for _, a := range inner {
			if value == "[" && (key != "graphics" || a.key != "x" && a.key != "y") {
				a.key = key + "." + a.key
			}
			attrs = append(attrs, a)
		}
		return err
	})
	return attrs, err
}

// token returns a bracket, a word, a string with its quotes, or "" at the end.
func (r *gmlReader) token() string {
	for r.rest != "" {
		size := 1
		switch r.rest[0] {
		case '\n':
			r.line++
			fallthrough
		case ' ', '\t':
			r.rest = r.rest[1:]
			continue
		case '#':
			_, r.rest, _ = strings.Cut(r.rest, "\n")
			r.line++
			continue
		case '[', ']':
		case '"':
			if size = strings.IndexByte(r.rest[1:], '"') + 2; size == 1 {
				return ""
			}
		default:
			if size = strings.IndexAny(r.rest, " \t\n[]\""); size < 0 {
				size = len(r.rest)
			}
		}
		token := r.rest[:size]
		r.rest, r.line = r.rest[size:], r.line+strings.Count(token, "\n")
		return token
	}
	return ""
}

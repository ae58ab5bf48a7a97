package topology

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// readGraph reads the dialect that the object's keys show.
func (r jsonReader) readGraph(e element) error {
	doc, err := r.object(e)
	if err != nil {
		return err
	}
	if doc.text("type") == "NetworkCollection" {
		members, err := doc.list("collection")
		if err != nil {
			return err
		}
		if len(members) != 1 {
			return r.at(e.start, fmt.Errorf("the NetworkCollection has %d members: save the NetworkGraph that you want by itself", len(members)))
		}
		doc.ignoreRest()
		return r.readGraph(members[0])
	}
	r.directed = doc.text("directed") == "true" || r.directed
	doc.text("multigraph")
	switch {
	case doc.holds("batadv", '{'):
		err = r.readFreifunk(doc.take("batadv"))
	case doc.holds("topology", '['):
		err = doc.each("topology", r.readOLSR)
	case doc.holds("adjacency", '['):
		err = r.readAdjacencyJSON(doc)
	case doc.has("links") || doc.has("edges"):
		err = r.readNodeLink(doc)
	case doc.holds("elements", '{'): // Cytoscape's
		err = r.readGraph(doc.take("elements"))
	default:
		err = r.at(e.start, unknownFormat(`the JSON has no "links" or "edges" list`))
	}
	doc.ignoreRest()
	return err
}

// readNodeLink reads NetJSON, meshviewer.json, and the files of meshnet-lab and networkx.
func (r jsonReader) readNodeLink(doc jsonObject) error {
	if _, err := r.readNodes(doc, "id", "node_id"); err != nil {
		return err
	}
	key := "links"
	if !doc.has(key) {
		key = "edges"
	}
	err := doc.each(key, func(attrs []attribute) error {
		if local := take(&attrs, "localIP"); local != "" {
			return errors.New("these are the links of one olsrd alone: save its answer to /topology")
		}
		source, target := r.takeEnd(&attrs, "source"), r.takeEnd(&attrs, "target")
		return r.listLink(source, target, attrs)
	})
	if !strings.EqualFold(doc.text("metric"), "etx") && r.plainCosts {
		r.scaleCosts()
	}
	return err
}

// takeEnd finds an end of a link under any heading that an edge list may give it.
func (r jsonReader) takeEnd(attrs *[]attribute, end string) string {
	if name := take(attrs, end); name != "" {
		return name
	}
	for _, a := range *attrs {
		if r.meaning(a.key) == end {
			return take(attrs, a.key)
		}
	}
	return ""
}

// readNodes returns the names in the order of the list.
func (r jsonReader) readNodes(doc jsonObject, nameKeys ...string) (names []string, err error) {
	aliases := map[string]int{}
	err = doc.each("nodes", func(attrs []attribute) error {
		name := take(&attrs, nameKeys...)
		var others []json.RawMessage // NetJSON: other names of the node
		if list := take(&attrs, "local_addresses"); list != "" && json.Unmarshal([]byte(list), &others) != nil {
			return errors.New(`"local_addresses" is not a list: write it in [brackets]`)
		}
		if value := take(&attrs, "value"); strings.HasPrefix(value, "[") {
			others = append(others, json.RawMessage(value)) // networkx's links name a tuple so
		} else {
			attrs = append(attrs, attribute{"value", value})
		}
		i, err := r.listNode(name, attrs)
		for _, alias := range others {
			aliases[cleanName(jsonText(alias))] = i
		}
		names = append(names, name)
		return err
	})
	for alias, i := range aliases {
		if _, taken := r.index[alias]; !taken && alias != "" {
			r.index[alias] = i
		}
	}
	return names, err
}

// readFreifunk reads graph.json. Its links name nodes by their place in the list,
// and their "tq" is one over the share of packets that arrive.
func (r jsonReader) readFreifunk(e element) error {
	doc, err := r.object(e)
	if err != nil {
		return err
	}
	defer doc.ignoreRest()
	r.directed = doc.text("directed") == "true"
	doc.text("multigraph")
	names, err := r.readNodes(doc, "node_id", "id")
	if err != nil {
		return err
	}
	return doc.each("links", func(attrs []attribute) error {
		var ends [2]string
		for k, key := range []string{"source", "target"} {
			text := take(&attrs, key)
			i, err := strconv.Atoi(text)
			if err != nil || i < 0 || i >= len(names) {
				return fmt.Errorf("the %s is %.40q: in a graph.json, write a place in the list of %s, counted from 0", key, text, plural(len(names), "node"))
			}
			ends[k] = names[i]
		}
		if text := take(&attrs, "tq"); text != "" {
			tq, ok := parseNumber(text)
			if !ok || tq < 1 {
				return fmt.Errorf("tq is %.40q: in a graph.json, write 1 for a clean link, and more for a worse one", text)
			}
			attrs = append(attrs, attribute{"tq", fmt.Sprint(1 / tq)})
		}
		return r.listLink(ends[0], ends[1], attrs)
	})
}

// readOLSR reads an entry of the topology that olsrd's jsoninfo gives. Both ends
// report a link, and each is believed about the packets that it sends.
func (r jsonReader) readOLSR(attrs []attribute) error {
	source, target := take(&attrs, "lastHopIP"), take(&attrs, "destinationIP")
	if source == "" || target == "" {
		return unknownFormat(`an entry of "topology" lacks olsrd's "lastHopIP" or "destinationIP"`)
	}
	l, err := r.ends(source, target)
	if err != nil {
		return err
	}
	heard, sent := take(&attrs, "linkQuality"), take(&attrs, "neighborLinkQuality")
	attrs = append(attrs, attribute{"source_tq", cmp.Or(sent, heard)}, attribute{"target_tq", heard})
	if _, err := r.setFigures(&l, "link key", attrs); err != nil {
		return err
	}
	return r.link(l, true)
}

// readAdjacencyJSON reads networkx's adjacency_data: a list of neighbours for each node.
func (r jsonReader) readAdjacencyJSON(doc jsonObject) error {
	start := doc.members["adjacency"].start
	names, err := r.readNodes(doc, "id")
	if err != nil {
		return err
	}
	rows, err := doc.list("adjacency")
	if err != nil {
		return err
	}
	if len(rows) != len(names) {
		return r.at(start, fmt.Errorf(`"adjacency" has %s for %s: export the file again`, plural(len(rows), "list"), plural(len(names), "node")))
	}
	for i, row := range rows {
		err := r.eachIn(row, "adjacency", func(attrs []attribute) error {
			target := take(&attrs, "id")
			if !r.directed && r.index[cleanName(target)] < r.index[cleanName(names[i])] {
				if _, listed := r.index[cleanName(target)]; listed && r.linked(names[i], target) {
					return nil // each link is in the lists of both its ends
				}
			}
			return r.listLink(names[i], target, attrs)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

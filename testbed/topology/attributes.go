package topology

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// attribute is a key of a node or a link, or a cell under its heading. Every
// format is read into these, so that a key means the same in all of them.
type attribute struct{ key, value string }

// take removes the attributes with these keys, in any letter case, and returns
// the value of the first key that has one.
func take(attrs *[]attribute, keys ...string) string {
	for _, key := range keys {
		if i := slices.IndexFunc(*attrs, func(a attribute) bool { return strings.EqualFold(a.key, key) }); i >= 0 {
			value := (*attrs)[i].value
			if *attrs = slices.Delete(*attrs, i, i+1); value != "" {
				return value
			}
		}
	}
	return ""
}

// meaning is the function of that name, remembered for the keys that recur.
func (b *builder) meaning(key string) string {
	column, known := b.meanings[key]
	if !known {
		if column = meaning(key); len(b.meanings) < 1000 {
			b.meanings[key] = column
		}
	}
	return column
}

// listNode adds a node from a file's list of nodes, and reads its position.
func (b *builder) listNode(name string, attrs []attribute) (int, error) {
	i, added, err := b.node(name)
	if err != nil {
		return 0, err
	}
	if b.nodesListed = true; !added {
		b.duplicateNodes++
		return i, nil
	}
	b.describeNode(i, attrs)
	return i, nil
}

func (b *builder) describeNode(i int, attrs []attribute) {
	// Positions only help to draw, so one that is unreadable is left out.
	if b.Nodes[i].place(take(&attrs, "longitude", "lon", "lng"), take(&attrs, "latitude", "lat")) {
		b.geographic++
	} else if b.Nodes[i].place(take(&attrs, "x"), take(&attrs, "y")) {
		b.planar++
	}
	b.ignoreAll("node key", attrs)
}

// listLink adds a link between two named nodes.
func (b *builder) listLink(source, target string, attrs []attribute) error {
	l, err := b.ends(source, target)
	if err != nil {
		return err
	}
	mirrored, err := b.setFigures(&l, "link key", attrs)
	if err != nil {
		return err
	}
	return b.link(l, mirrored || b.directed && l == Link{A: l.A, B: l.B})
}

func (b *builder) ends(source, target string) (Link, error) {
	if source == "" || target == "" {
		return Link{}, errors.New(`a link lacks its "source" or its "target": name both ends`)
	}
	var ends [2]int
	for k, name := range [2]string{source, target} {
		i, added, err := b.node(name)
		if err != nil {
			return Link{}, err
		}
		if ends[k] = i; added && b.nodesListed {
			b.unlisted++
		}
	}
	return Link{A: ends[0], B: ends[1]}, nil
}

// setFigures stores what the attributes say of a link, and notes the others as
// ignored. Where two give one figure, a key for one direction wins, and then one
// in the figure's plain name: "cost" over "weight". It reports whether there were
// figures, none of them with a direction.
func (b *builder) setFigures(l *Link, kind string, attrs []attribute) (mirrored bool, err error) {
	type figure struct {
		attribute
		column string
		rank   int
	}
	figures := make([]figure, 0, 8)
	for _, a := range attrs {
		f := figure{attribute: a, column: b.meaning(a.key)}
		if a.value == "" {
			continue
		}
		if f.column == "" || f.column == "source" || f.column == "target" {
			b.ignore(kind, a.key)
			continue
		}
		if !strings.Contains(f.column, "_") {
			f.rank += 2
		}
		if !strings.EqualFold(a.key, f.column) {
			f.rank++
		}
		figures = append(figures, f)
	}
	slices.SortStableFunc(figures, func(x, y figure) int { return cmp.Compare(x.rank, y.rank) })
	given, used := 0, figures[:0]
	for _, f := range figures {
		if fields := fieldsOf(f.column); fields&^given == 0 {
			b.ignore(kind, f.key)
		} else {
			given, used = given|fields, append(used, f)
		}
	}
	for _, f := range slices.Backward(used) {
		if err := l.set(f.column, f.value); err != nil {
			return false, err
		}
		b.plainCosts = b.plainCosts || strings.EqualFold(f.key, "cost")
	}
	return len(used) > 0 && used[0].rank >= 2, nil
}

// fieldsOf has a bit for each field of a Link that the column sets.
func fieldsOf(column string) int {
	column, _, _ = strings.Cut(column, " ")
	var ab, ba int
	setBoth(column, &ab, &ba, 1)
	figure := slices.IndexFunc([]string{"cost", "rate", "delay"}, func(f string) bool { return strings.HasPrefix(column, f) })
	return (ab | ba<<1) << (2 * (figure + 1))
}

// set stores the figure of one column. A name with no direction sets both.
func (l *Link) set(column, cell string) error {
	column, unit, _ := strings.Cut(column, " ")
	if isSpeed(column) {
		return l.setSpeed(column, unit, cell)
	}
	if !strings.HasSuffix(cell, unit) {
		cell += unit
	}
	var v float64
	var err error
	ab, ba := &l.LossAB, &l.LossBA
	if strings.HasPrefix(column, "cost") {
		ab, ba = &l.CostAB, &l.CostBA
		v, err = parseCost(cell)
	} else if v, err = parseRatio(column, cell); strings.HasSuffix(column, "tq") {
		v = 1 - v
	}
	setBoth(column, ab, ba, v)
	return err
}

// setBoth stores a figure in each direction that the column does not rule out.
func setBoth[T any](column string, ab, ba *T, v T) {
	if !strings.HasSuffix(column, "_ba") && column != "target_tq" {
		*ab = v
	}
	if !strings.HasSuffix(column, "_ab") && column != "source_tq" {
		*ba = v
	}
}

// useLabels renames nodes in the formats where an id is only a handle for the
// links. A label that is not unique gets the id after it.
func (b *builder) useLabels(labels map[int]string) error {
	uses := map[string]int{}
	for i, n := range b.Nodes {
		labels[i] = cmp.Or(cleanName(strings.Join(strings.Fields(labels[i]), " ")), n.Name)
		uses[labels[i]]++
	}
	for i, n := range b.Nodes {
		name := labels[i]
		if uses[name] > 1 {
			for name += " " + n.Name; uses[name] > 0; {
				name += "+"
			}
			uses[name]++
			b.renamed++
		}
		if err := checkName(name); err != nil {
			return fmt.Errorf("node %.40q: %w", n.Name, err)
		}
		b.Nodes[i].Name = name
	}
	return nil
}

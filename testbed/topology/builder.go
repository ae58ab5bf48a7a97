package topology

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/shar-mesh/shar"
)

// builder gathers the nodes and links of any format into a valid Graph.
type builder struct {
	Graph
	index map[string]int
	links map[[2]int32]seenLink // by the lower index, then the higher

	meanings           map[string]string
	ignored            []ignoredKey
	planar, geographic int // nodes with such a position
	nodesListed        bool
	directed           bool
	headed             bool // an edge list has a header
	plainCosts         bool // a cost came under the key "cost", whose unit may be any
}

type seenLink struct {
	index int32
	// mirrored is set while the figures for B to A are only a copy of those
	// for A to B, which an entry for the other direction may replace.
	mirrored bool
}

// node returns the index of the named node, and whether this call added it.
func (b *builder) node(name string) (i int, added bool, err error) {
	name = cleanName(name)
	if i, ok := b.index[name]; ok {
		return i, false, nil
	}
	if err := checkName(name); err != nil {
		return 0, false, err
	}
	if len(b.Nodes) == maxNodes {
		return 0, false, fmt.Errorf("more than the limit of %d nodes: use a part of the mesh", maxNodes)
	}
	name = strings.Clone(name) // let go of the file's text
	b.index[name] = len(b.Nodes)
	b.Nodes = append(b.Nodes, Node{Name: name})
	return len(b.Nodes) - 1, true, nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("a node has no name: fill it in or remove the entry")
	case name[0] == '#' && spreadsheetError().MatchString(name):
		return fmt.Errorf("%.40q is a spreadsheet's error, and no node: mend that cell", name)
	case len(name) > maxName:
		return fmt.Errorf("a node's name is longer than the limit of %d bytes: shorten it", maxName)
	case strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q has a control character: remove it", name)
	}
	return nil
}

// cleanName trims a name, gives it one Unicode form, and undoes what tools do to a column of whole
// numbers when they take it for decimals: 7.0 is node 7.
func cleanName(name string) string {
	name = norm.NFC.String(strings.ReplaceAll(name, "\u00a0", " "))
	name = strings.TrimFunc(name, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
	if whole, ok := strings.CutSuffix(name, ".0"); ok && isDigits(whole) {
		return whole
	}
	return name
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// link adds l. If mirrored, the file gave figures for A to B alone, and they
// stand for the way back until the file gives those too.
func (b *builder) link(l Link, mirrored bool) error {
	if l.A == l.B {
		b.selfLinks++
		return nil
	}
	key := [2]int32{int32(min(l.A, l.B)), int32(max(l.A, l.B))}
	seen, ok := b.links[key]
	if !ok {
		if len(b.Links) == maxLinks {
			return fmt.Errorf("more than the limit of %d links: use a part of the mesh", maxLinks)
		}
		b.links[key] = seenLink{int32(len(b.Links)), mirrored}
		b.Links = append(b.Links, l)
		return nil
	}
	old := &b.Links[seen.index]
	if old.A != l.A {
		l = l.reversed()
		if mirrored && seen.mirrored {
			old.LossBA, old.CostBA, old.MbpsBA, old.DelayBA = l.LossBA, l.CostBA, l.MbpsBA, l.DelayBA
			b.links[key] = seenLink{index: seen.index}
			return nil
		}
	}
	// Of two parallel links, a mesh daemon would use the better.
	b.duplicateLinks++
	if l.roundTrip() < old.roundTrip() {
		*old = l
	}
	return nil
}

// linked reports whether two known nodes have a link already.
func (b *builder) linked(one, other string) bool {
	i, j := int32(b.index[cleanName(one)]), int32(b.index[cleanName(other)])
	_, ok := b.links[[2]int32{min(i, j), max(i, j)}]
	return ok
}

func (l Link) reversed() Link {
	return Link{
		A: l.B, B: l.A, LossAB: l.LossBA, LossBA: l.LossAB, CostAB: l.CostBA, CostBA: l.CostAB,
		MbpsAB: l.MbpsBA, MbpsBA: l.MbpsAB, DelayAB: l.DelayBA, DelayBA: l.DelayAB,
	}
}

// roundTrip is what a packet and its answer are expected to cost.
func (l Link) roundTrip() float64 {
	cost := func(c float64) float64 {
		if c == 0 {
			return 1
		}
		return c
	}
	return (cost(l.CostAB) + cost(l.CostBA)) / ((1 - l.LossAB) * (1 - l.LossBA))
}

// assignIDs keeps the names that are IDs, and draws the rest around them. A
// number with leading zeros is only a name, or 07 would collide with 7.
func (b *builder) assignIDs(seed uint64) {
	taken := make(map[shar.ID]bool, len(b.Nodes))
	for i, n := range b.Nodes {
		if id, err := strconv.ParseUint(n.Name, 10, 32); err == nil && n.Name[0] != '0' {
			b.Nodes[i].ID = shar.ID(id)
			taken[shar.ID(id)] = true
		}
	}
	rng := newRand(seed)
	for i, n := range b.Nodes {
		if n.ID == 0 {
			b.Nodes[i].ID = drawID(rng, taken)
		}
	}
}

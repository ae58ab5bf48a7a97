package topology

import (
	"fmt"
	"slices"
	"strings"
)

// maxIgnored is how many ignored keys are named, so that the summary stays a line.
const maxIgnored = 60

// ignoredKey is something that a file holds and the graph does not.
type ignoredKey struct{ kind, key string }

func (b *builder) ignore(kind, key string) {
	if k := (ignoredKey{kind, key}); len(b.ignored) <= maxIgnored && !slices.Contains(b.ignored, k) {
		b.ignored = append(b.ignored, k)
	}
}

func (b *builder) ignoreAll(kind string, attrs []attribute) {
	for _, a := range attrs {
		if a.value != "" {
			b.ignore(kind, a.key)
		}
	}
}

// note adds a clause to the summary. Text from the file must come in by %q.
func (b *builder) note(format string, v ...any) { b.notes = append(b.notes, fmt.Sprintf(format, v...)) }

func (b *builder) noteIgnored() {
	shown := b.ignored[:min(len(b.ignored), maxIgnored)]
	var kinds []string
	keys := map[string][]string{}
	for _, k := range shown {
		if keys[k.kind] == nil {
			kinds = append(kinds, k.kind)
		}
		keys[k.kind] = append(keys[k.kind], fmt.Sprintf("%.40q", k.key))
	}
	for _, kind := range kinds {
		if len(keys[kind]) == 1 {
			b.note("ignored the %s %s", kind, keys[kind][0])
		} else {
			b.note("ignored the %ss %s", kind, strings.Join(keys[kind], ", "))
		}
	}
	if len(shown) < len(b.ignored) {
		b.note("and more")
	}
}

// noteCase warns of names that were probably meant as one.
func (b *builder) noteCase() {
	first, clashes, example := map[string]string{}, 0, ""
	for _, n := range b.Nodes {
		if isDigits(n.Name) {
			continue
		}
		folded := strings.ToLower(strings.ToUpper(n.Name))
		if other, seen := first[folded]; !seen {
			first[folded] = n.Name
		} else if clashes++; clashes == 1 {
			example = fmt.Sprintf("%.40q and %.40q", other, n.Name)
		}
	}
	if clashes > 1 {
		example += fmt.Sprintf(", and %s,", plural(clashes-1, "more pair"))
	}
	if clashes > 0 {
		b.note("warning: %s differ only in case, and are read as different nodes", example)
	}
}

// noteOneWay counts the links that a directed graph gives in one direction only.
func (b *builder) noteOneWay() {
	count := 0
	for _, seen := range b.links {
		if seen.mirrored {
			count++
		}
	}
	if b.directed && count > 0 {
		b.note("%s read as two-way", plural(count, "directed link"))
	}
}

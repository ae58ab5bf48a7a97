package topology

import (
	"slices"
	"strings"
	"unicode"
)

var ratioHeading = pattern(`^(?:(?:packet|pkt|link|frame)?(loss)(?:rate|ratio)?|(plr)|(?:packet|link)?(?:tq|quality|delivery)(?:rate|ratio)?|pdr|lq)(ab|ba)?$`)

// plainHeading keeps the letters and digits, in lower case.
func plainHeading(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// meaning maps a column's heading, or a key, to source, target, or a name that
// Link.set knows, which a unit may follow after a space. It returns "" for any other.
func meaning(heading string) string {
	plain := plainHeading(heading)
	switch plain {
	case "source", "src", "from", "sourceid", "sourcenode", "fromnode", "fromnodeid":
		return "source"
	case "target", "dst", "dest", "destination", "to", "targetid", "targetnode", "tonode", "tonodeid":
		return "target"
	case "cost", "weight", "etx", "metric":
		return "cost"
	case "costab", "costba":
		return "cost_" + plain[4:]
	case "linkspeedraw": // the Topology Zoo's
		return "rate bit"
	}
	if column := speedColumn(heading); column != "" {
		return column
	}
	unit := ""
	if strings.Contains(heading, "%") {
		plain, unit = strings.TrimSuffix(plain, "in"), " %"
	}
	for _, word := range []string{"percentage", "percent", "pct"} {
		if before, after, found := strings.Cut(plain, word); found {
			plain, unit = strings.TrimSuffix(before, "in")+after, " %"
		}
	}
	m := ratioHeading().FindStringSubmatch(plain)
	switch {
	case plain == "sourcetq" || plain == "targettq":
		return plain[:6] + "_tq" + unit
	case m == nil:
		return ""
	case m[1]+m[2] != "":
		return strings.TrimSuffix("loss_"+m[3], "_") + unit
	}
	return map[string]string{"": "tq", "ab": "source_tq", "ba": "target_tq"}[m[3]] + unit
}

var endHeading = pattern(`^(first|second|start|end)?(node|host|station|router|vertex|site|device|peer|endpoint|end|id|name|ip)(?:id|name)?([ab12uv]?)$`)

// nameEnds finds a pair of headings such as "Node A" and "Node B", and returns the
// cells with "source" and "target" in their place. It returns nil if there is none, or
// if a later row has a name of the same kind, since they are then nodes.
func nameEnds(cells []string, later []sampleRow) []string {
	named, kind, ends := slices.Clone(cells), "", 0
	for i, cell := range cells {
		m := endHeading().FindStringSubmatch(plainHeading(cell))
		if m == nil || kind != "" && kind != m[2] {
			continue
		}
		switch m[1] + m[3] {
		case "a", "1", "u", "first", "start":
			named[i], kind, ends = "source", m[2], ends|1
		case "b", "2", "v", "second", "end":
			named[i], kind, ends = "target", m[2], ends|2
		}
	}
	if ends != 3 || len(later) == 0 || slices.ContainsFunc(later, func(row sampleRow) bool {
		words := strings.FieldsFunc(strings.ToLower(row.text), func(r rune) bool { return !unicode.IsLetter(r) })
		return slices.ContainsFunc(words, func(w string) bool { return endHeading().MatchString(w) && strings.Contains(w, kind) })
	}) {
		return nil
	}
	return named
}

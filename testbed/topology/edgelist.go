package topology

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// readEdgeList reads one link a row, as plain text or CSV.
func (b *builder) readEdgeList(text string) error {
	form, err := findLayout(text)
	if err != nil {
		return err
	}
	// Rows that hold no link are emptied, not removed, to keep line numbers.
	var body strings.Builder
	body.Grow(len(text) + 1)
	number := 0
	for line := range strings.Lines(text) {
		if number++; number > form.skip && !isComment(line) {
			body.WriteString(cleanRow(line, form.delimiter))
		}
		body.WriteByte('\n')
	}
	r := newCSV(body.String(), form.delimiter)
	b.headed = form.columns != nil
	for firstRow := 0; ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			b.noteDoubts(form, firstRow)
			return nil
		}
		if broken := (*csv.ParseError)(nil); errors.As(err, &broken) {
			return atLine(broken.StartLine, errors.New(`a quote is out of place or never closed: put quotes around the whole cell, and write "" for one inside it`))
		}
		if err != nil {
			return err
		}
		line, _ := r.FieldPos(0)
		if len(b.Nodes) == 0 {
			firstRow = line
		}
		if err := b.readRow(trimCells(cells), form); err != nil {
			return atLine(line, err)
		}
	}
}

// cleanRow drops the line end and a closing comment. Where names may hold
// spaces, the # must stand alone, so that "Node #3" stays a name.
func cleanRow(row string, delimiter rune) string {
	quoted := false
	blank := func(i int) bool { return i >= len(row) || row[i] == ' ' || row[i] == '\t' || row[i] == '\n' }
	for i := range len(row) {
		if row[i] == '"' {
			quoted = !quoted
		} else if row[i] == '#' && !quoted && i > 0 && blank(i-1) && (delimiter == ' ' || blank(i+1)) {
			row = row[:i]
			break
		}
	}
	if delimiter == ' ' {
		row = strings.ReplaceAll(strings.ReplaceAll(row, "\t", " "), "\u00a0", " ")
	}
	return strings.TrimRight(row, " \n")
}

func (b *builder) readRow(cells []string, form layout) error {
	if len(cells) == 1 && form.delimiter == '\t' {
		cells = strings.Fields(cells[0]) // typed by hand, with tabs here and spaces there
	}
	if len(cells) == 0 {
		return nil
	}
	columns, headings := form.columns, form.headings
	if columns == nil {
		columns = []string{"source", "target", "cost"}
		headings = columns
		if err := checkBareRow(cells); err != nil {
			return err
		}
		if len(cells) > 1 && isArrow(cells[1]) {
			return fmt.Errorf("%q stands between the nodes: remove it, or put the links inside graph { } to make this DOT", cells[1])
		}
	} else if len(cells) > len(columns) {
		return fmt.Errorf("%d cells under a header of %d: put quotes around a cell that holds the separator", len(cells), len(columns))
	}
	source, target := slices.Index(columns, "source"), slices.Index(columns, "target")
	if max(source, target) >= len(cells) {
		return errors.New("a link needs two nodes: name both, with the same separator as in the other rows")
	}
	if meaning(cells[source]) == "source" && meaning(cells[target]) == "target" {
		if again, _ := header(cells); form.columns != nil && slices.Equal(again, form.columns) {
			return nil // two exports, one after the other
		}
		return errors.New("a header among the links: keep one header, above them all")
	}
	var l Link
	var err error
	if l.A, _, err = b.node(cells[source]); err != nil {
		return err
	}
	if l.B, _, err = b.node(cells[target]); err != nil {
		return err
	}
	attrs := make([]attribute, 0, 8)
	for i, cell := range cells {
		if i == source || i == target {
			continue
		}
		if isSpeed(columns[i]) {
			if err := checkGrouping(cell, form.delimiter); err != nil {
				return err
			}
		}
		attrs = append(attrs, attribute{headings[i], cell})
	}
	mirrored, err := b.setFigures(&l, "column", attrs)
	if err != nil {
		return err
	}
	return b.link(l, mirrored)
}

func isArrow(cell string) bool {
	return len(cell) > 1 && strings.Trim(cell, "<-=>") == "" || cell == "-"
}

// noteDoubts says what was guessed about the top of an edge list that has been read.
func (b *builder) noteDoubts(form layout, firstRow int) {
	if form.title > 0 {
		b.note("ignored line %d as a title", form.title)
	}
	if form.guessed {
		b.note("line %d read as a header", form.skip)
	}
	if form.columns != nil || len(b.Links) < 2 || isDigits(b.Nodes[0].Name) && isDigits(b.Nodes[1].Name) {
		return
	}
	// The headings of two columns would be nodes 0 and 1, and have no other link.
	if !slices.ContainsFunc(b.Links[1:], func(l Link) bool { return min(l.A, l.B) < 2 }) {
		b.note(`warning: line %d may be a header, but is read as a link: if it is one, write "source" and "target" there`, firstRow)
	}
}

// checkBareRow refuses what only a header could explain. By custom a third
// number is a cost, but one below 1 is as likely to be a loss or a quality.
func checkBareRow(cells []string) error {
	if len(cells) > 3 {
		return fmt.Errorf(`%d cells and no header: name the columns above the first link, as in "source target loss_ab loss_ba"`, len(cells))
	}
	if len(cells) == 3 {
		if v, ok := parseNumber(cells[2]); ok && (v < 1 || strings.HasSuffix(cells[2], "%")) {
			return fmt.Errorf(`%.40q may be a cost, a loss or a quality: name the columns above the first link, as in "source target loss"`, cells[2])
		}
	}
	return nil
}

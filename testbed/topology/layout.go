package topology

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// sampleSize is how many rows are looked at to find the layout of an edge
// list, and sampleWidth how much of each.
const (
	sampleSize  = 100
	sampleWidth = 4096
)

// layout says how to read an edge list.
type layout struct {
	delimiter rune // a space stands for any run of spaces and tabs
	// skip is the number of lines taken up by the title and the header.
	skip int
	// columns holds the meaning of each column, "" for one that is ignored. It
	// is nil if the file has no header.
	columns  []string
	headings []string
	// title is the first line that was skipped as one, or 0.
	title int
	// guessed is set if the header could also have been a link, or a comment.
	guessed bool
}

type sampleRow struct {
	line int
	text string
}

// split reads one sampled row, leaving out empty cells at its end.
func split(row string, delimiter rune) []string {
	r := newCSV(cleanRow(row, delimiter), delimiter)
	r.LazyQuotes = true
	cells, _ := r.Read() // a row that cannot be read has no cells
	return trimCells(cells)
}

func newCSV(text string, delimiter rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma = delimiter
	r.FieldsPerRecord = -1
	r.TrimLeadingSpace = delimiter != '\t' // or it would swallow empty cells
	r.ReuseRecord = true
	return r
}

func trimCells(cells []string) []string {
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func findLayout(text string) (layout, error) {
	var sample []sampleRow
	var comment sampleRow // the last above the first row
	number := 0
	for line := range strings.Lines(text) {
		if number++; isComment(line) && len(sample) == 0 {
			comment = sampleRow{number, line[:min(len(line), sampleWidth)]}
		}
		if !isComment(line) && strings.Trim(line, " \t\n,;|\"") != "" {
			if sample = append(sample, sampleRow{number, line[:min(len(line), sampleWidth)]}); len(sample) == sampleSize {
				break
			}
		}
	}
	delimiter := commonDelimiter(sample)
	form := layout{delimiter: delimiter}
	for i, row := range sample {
		cells := split(row.text, delimiter)
		columns, err := header(cells)
		if named := nameEnds(cells, sample[i+1:]); named != nil && !slices.ContainsFunc(cells, func(c string) bool { return meaning(c) == "source" }) {
			guessed := columns == nil
			columns, err = header(named)
			form.guessed = guessed
		}
		if err != nil {
			return form, atLine(row.line, err)
		}
		if columns != nil {
			if form.skip, form.columns, form.headings = row.line, columns, cells; i > 0 {
				form.title = sample[0].line
			}
			return form, nil
		}
		if len(cells) >= 2 && isDigits(cells[0]) && isDigits(cells[1]) {
			break // links have begun: whatever follows is no header
		}
	}
	var err error
	if form.skip, err = titleLines(sample, delimiter); form.skip > 0 {
		form.title = sample[0].line
	} else if len(sample) > 0 {
		// Some tools write the header as a comment, as in "# from to loss".
		cells := split(strings.TrimLeft(comment.text, "#%/ \t"), delimiter)
		if columns, _ := header(cells); len(cells) > 2 && len(cells) == len(split(sample[0].text, delimiter)) && columns != nil && meaning(cells[0]) != "" {
			form.skip, form.columns, form.headings, form.guessed = comment.line, columns, cells, true
		}
	}
	return form, err
}

// header returns nil if the cells are not a header. The ends of a link may go
// by any names in the first two columns, if another heading gives the row away.
func header(cells []string) ([]string, error) {
	columns := make([]string, len(cells))
	for i, cell := range cells {
		columns[i] = meaning(cell)
	}
	source, target := slices.Contains(columns, "source"), slices.Contains(columns, "target")
	figures := slices.ContainsFunc(columns, func(c string) bool { return c != "" && c != "source" && c != "target" })
	switch {
	case source && target:
	case !figures:
		return nil, nil
	case source || target:
		return nil, errors.New(`the header names only one end of a link: give it a "source" and a "target" column`)
	case columns[0] != "" || columns[1] != "" || isDigits(cells[0]) || isDigits(cells[1]):
		return nil, nil
	default:
		columns[0], columns[1] = "source", "target"
	}
	for i, c := range columns {
		c, _, _ = strings.Cut(c, " ") // the unit
		if c != "" && slices.ContainsFunc(columns[:i], func(other string) bool { return strings.HasPrefix(other+" ", c+" ") }) {
			return nil, fmt.Errorf("two columns give the %s: remove or rename %.40q", c, cells[i])
		}
	}
	return columns, nil
}

// commonDelimiter lets the rows vote, so that a title cannot mislead. The later
// row wins a tie.
func commonDelimiter(sample []sampleRow) rune {
	votes := map[rune]int{}
	best := ' '
	for _, row := range sample {
		d := rowDelimiter(row.text)
		if votes[d]++; votes[d] >= votes[best] {
			best = d
		}
	}
	return best
}

func rowDelimiter(row string) rune {
	words := split(row, ' ')
	// Two bare names and then numbers: any comma is a decimal comma.
	plain := len(words) >= 2 && !strings.ContainsAny(words[0]+words[1], ",;|") &&
		!slices.ContainsFunc(words[2:], func(w string) bool { _, ok := parseNumber(w); return !ok })
	for _, d := range "\t;|," {
		if len(split(row, d)) >= 2 && (d != ',' || !plain) {
			return d
		}
	}
	return ' '
}

// titleLines counts the lines above the first link of a file with no header.
// A title is a row of one cell, or of words above links between numbers.
func titleLines(sample []sampleRow, delimiter rune) (int, error) {
	rows := make([][]string, len(sample))
	numbersFrom := 0 // from this row on, every name is a number
	for i, row := range sample {
		rows[i] = split(row.text, delimiter)
		if len(rows[i]) >= 2 && (!isDigits(cleanName(rows[i][0])) || !isDigits(cleanName(rows[i][1]))) {
			numbersFrom = i + 1
		}
	}
	skip := 0
	for i, cells := range rows[:max(len(rows)-1, 0)] {
		switch {
		case len(cells) < 2:
			if strings.ContainsFunc(sample[i].text, unicode.IsLetter) {
				break
			}
			return skip, nil
		case numbersFrom == len(rows), isDigits(cells[0]):
			return skip, nil
		case slices.ContainsFunc(cells[2:], func(c string) bool { _, ok := parseNumber(c); return !ok }):
		case i+1 == numbersFrom && len(cells) == 2 && !isDigits(cells[1]):
			return 0, atLine(sample[i].line, errors.New(`this row may be a title, a header or a link: start it with # if it is no link, or put the header "source target" above it`))
		default:
			return skip, nil
		}
		skip = sample[i].line
	}
	return skip, nil
}

package topology

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The text formats of networkx, which prints names and figures as Python does.

var (
	pythonItem = pattern(`^\s*(?:'([^']*)'|"([^"]*)"):\s*('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[\w.]*\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|[^,'"(\[{]+)\s*(?:,|$)`)
	numpyValue = pattern(`^np\.\w+\((.*)\)$`)
	pythonName = pattern(`\([^()]*\)|\S+`) // a grid's nodes are tuples
)

// cutDict parts a row such as "1 2 {'weight': 4}" into its names and its attributes.
func cutDict(row string) (head string, attrs []attribute, err error) {
	head, dict, found := strings.Cut(row, "{")
	dict, closed := strings.CutSuffix(strings.TrimSpace(dict), "}")
	for found && (dict != "" || !closed) {
		m := pythonItem().FindStringSubmatch(dict)
		if m == nil || !closed {
			return "", nil, fmt.Errorf("cannot read the attributes at %.40q: write them as {'weight': 4}", dict)
		}
		if value := strings.Trim(numpyValue().ReplaceAllString(m[3], "$1"), `'" `); value != "None" {
			attrs = append(attrs, attribute{m[1] + m[2], value})
		}
		dict = dict[len(m[0]):]
	}
	return strings.TrimRight(head, " \t\n,;"), attrs, nil
}

func pythonNames(head string) []string {
	if strings.HasPrefix(head, "(") {
		return pythonName().FindAllString(head, -1)
	}
	return split(head, rowDelimiter(head))
}

// eachPythonRow passes on the rows that are neither blank nor comments.
func eachPythonRow(text string, read func(head string, attrs []attribute) error) error {
	number := 0
	for line := range strings.Lines(text) {
		if number++; strings.Trim(line, " \t\n,;") == "" || isComment(line) {
			continue
		}
		head, attrs, err := cutDict(strings.TrimSpace(line))
		if err == nil {
			err = read(head, attrs)
		}
		if err != nil {
			return atLine(number, err)
		}
	}
	return nil
}

// readPythonEdges reads what write_edgelist writes.
func (b *builder) readPythonEdges(text string) error {
	defer b.defaultCosts()
	return eachPythonRow(text, func(head string, attrs []attribute) error {
		names := pythonNames(head)
		if len(names) != 2 {
			return fmt.Errorf("%s before the attributes, and not 2: if names hold spaces, write the file with delimiter=\";\"", plural(len(names), "name"))
		}
		return b.listLink(names[0], names[1], attrs)
	})
}

// defaultCosts gives a weighted graph's other links the weight 1, as networkx does.
func (b *builder) defaultCosts() {
	weighted := false
	for _, l := range b.Links {
		weighted = weighted || l.CostAB > 0
	}
	for i, l := range b.Links {
		if weighted && l == (Link{A: l.A, B: l.B}) {
			b.Links[i].CostAB, b.Links[i].CostBA = 1, 1
		}
	}
}

// readAdjacency reads what write_adjlist writes: a node and its neighbours in a row.
// In the multiline form, a node and their number are followed by a row for each.
func (b *builder) readAdjacency(text string, multiline bool) error {
	var source string
	due := 0
	err := eachPythonRow(text, func(head string, attrs []attribute) (err error) {
		if due > 0 {
			due--
			return b.listLink(source, head, attrs)
		}
		names := pythonNames(head)
		if len(names) == 0 {
			return errors.New("a row has no node: start it with a name")
		}
		source = names[0]
		if _, _, err = b.node(source); err != nil {
			return err
		}
		if multiline {
			if due, err = strconv.Atoi(names[len(names)-1]); err != nil || len(names) != 2 {
				return errors.New("expected a node and the number of its neighbours: export the file again, with no spaces in names")
			}
			return nil
		}
		for _, target := range names[1:] {
			if err := b.listLink(source, target, nil); err != nil {
				return err
			}
		}
		return nil
	})
	if b.defaultCosts(); err == nil && due > 0 {
		return fmt.Errorf("the file ends among the neighbours of %.40q: export it again", source)
	}
	return err
}

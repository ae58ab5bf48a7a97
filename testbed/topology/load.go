package topology

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/shar-mesh/shar/internal/text/textfile"
)

// Limits on a file.
const (
	maxFileSize = 256 << 20
	maxNesting  = 64
	maxName     = 256
)

// Load makes the graph that spec names: line:N, ring:N, grid:WxH, tree:N,
// clique:N, geo:N, geo:N,DEGREE, or the path of a file. A file is an edge list,
// GraphML, GEXF, GML, DOT or one of several kinds of JSON, whatever its name. The
// seed decides geo graphs, and the IDs of nodes whose names are not IDs.
func Load(spec string, seed uint64) (*Graph, error) {
	if g, err := generate(spec, seed); g != nil || err != nil {
		return g, err
	}
	text, err := textfile.Read(spec, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is not a topology: name a file that exists, or %s", spec, generatorNames)
	}
	if err != nil {
		return nil, err
	}
	g, err := parse(text, seed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", spec, err)
	}
	return g, nil
}

func parse(text string, seed uint64) (*Graph, error) {
	b := &builder{index: map[string]int{}, links: map[[2]int32]seenLink{}, meanings: map[string]string{}}
	if err := b.read(text); err != nil {
		return nil, err
	}
	if len(b.Nodes) == 0 {
		return nil, errors.New("no nodes found: write one link a line, as in \"1 2\"")
	}
	b.assignIDs(seed)
	b.settlePositions()
	b.noteOneWay()
	b.noteIgnored()
	b.noteCase()
	g := b.Graph // a copy, so that the builder's maps can be freed
	return &g, nil
}

// skipComments drops the blank and comment lines that text starts with.
func skipComments(text string) string {
	for line := range strings.Lines(text) {
		if strings.TrimSpace(line) != "" && !isComment(line) {
			break
		}
		text = text[len(line):]
	}
	return text
}

var spreadsheetError = pattern(`^#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)`)

func isComment(line string) bool {
	line = strings.TrimSpace(line)
	return strings.HasPrefix(line, "#") && !spreadsheetError().MatchString(line) || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "%") ||
		strings.HasPrefix(line, "```") // pasted from Markdown
}

func atLine(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) }

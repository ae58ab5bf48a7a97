package topology

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
)

const formatNames = "an edge list, GraphML, GEXF, GML, DOT, NetJSON, or the JSON of networkx, meshnet-lab, Freifunk or olsrd"

func unknownFormat(what string) error {
	return fmt.Errorf("unknown format (%s): use %s", what, formatNames)
}

// pattern compiles on first use, since every idle daemon is this same binary.
func pattern(expr string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
}

var (
	dotStart = pattern(`(?is)^(?:/\*.*?\*/\s*|(?://|#)[^\n]*\n\s*)*(?:strict\s+)?(?:di)?graph(?:\s*"[^"]*"|\s+[\pL\pN_.]+)?\s*\{`)
	gmlStart = pattern(`(?i)^(?:\w+\s+(?:"[^"]*"|[\d.]+)\s+)*graph\s*\[`)
	// networkx starts an adjacency list with the command, the time and the graph's name.
	adjacencyStart = pattern(`^#.*\n# GMT .*\n#`)
	pythonRow      = pattern(`(?m)^[^#\n]*[ \t,;]\{(?:['"].*)?\} *$`)
)

// foreign are formats that would pass for an edge list, and be misread.
var foreign = []struct {
	name  string
	start func() *regexp.Regexp
}{
	{"Pajek", pattern(`(?i)^(?:%.*\n)*\*(?:network|vertices)\b`)},
	{"Matrix Market", pattern(`(?i)^%%MatrixMarket`)},
	{"graph6", pattern(`^>>(?:di)?(?:graph|sparse)6<<`)},
	{"LEDA", pattern(`^(?:#.*\n)*LEDA\.GRAPH`)},
	{"DIMACS", pattern(`^(?:c\b.*\n)*p +[a-z]+ +\d+ +\d+`)},
	{"UCINET DL", pattern(`(?i)^dl[\s,]+n *=`)},
	{"GDF", pattern(`^nodedef>`)},
	{"Tulip", pattern(`^\(tlp\b`)},
	{"Mermaid", pattern(`^(?:graph|flowchart) +(?:TB|TD|BT|LR|RL)\s*[\n;]`)},
	{"YAML", pattern(`^(?:#.*\n)*(?:---\n)?(?:[\w-]+:(?: .*)?\n)*[\w-]+:\n+ *(?:- |[\w-]+:\s)`)},
	{"an adjacency matrix", pattern(`^(?:(?:[01](?:\.0+(?:e\+00)?)?[ \t,;]+){2,}[01](?:\.0+(?:e\+00)?)?(?:\n|$)){3,}$`)},
}

// read tells the format from the start of the text, and reads it.
func (b *builder) read(text string) error {
	const enough = 16 << 10
	head := func(s string) string { s = strings.TrimSpace(s); return s[:min(len(s), enough)] }
	whole, start := head(text), head(skipComments(text))
	switch {
	case looksLikeJSON(start):
		return b.readJSON(text)
	case strings.HasPrefix(start, "<"):
		return b.readXML(text)
	case dotStart().MatchString(start):
		return b.readDOT(text)
	case gmlStart().MatchString(start):
		return b.readGML(text)
	case adjacencyStart().MatchString(whole):
		return b.readAdjacency(text, pythonRow().MatchString(start))
	case pythonRow().MatchString(start):
		return b.readPythonEdges(text)
	}
	for _, f := range foreign {
		if f.start().MatchString(whole) {
			return unknownFormat("it looks like " + f.name)
		}
	}
	err := b.readEdgeList(text)
	if err != nil && len(b.Links) == 0 && !b.headed {
		return fmt.Errorf("%w; or, if this is no edge list, it is of an unknown format", err)
	}
	return err
}

package topology

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestSampleFiles(t *testing.T) {
	for file, want := range map[string][2]string{
		"loss-percent-heading.csv": {"1-2 loss 0.005/0.005, 2-3 loss 0.005/0.005", "3 nodes, 2 links, 1 component"},
		"packet-loss-ignored.csv":  {"1-2 loss 0.5/0.5, 2-3 loss 0.5/0.5", "3 nodes, 2 links, 1 component"},
		"weight-ignored.json":      {"1-2 cost 1/1, 2-3 cost 1/1, 1-3 cost 50/50", "3 nodes, 3 links, 1 component"},
		"header-as-link.csv":       {"roof-hall, hall-mill", "3 nodes, 2 links, 1 component; line 1 read as a header"},
		"header-node1-node2.csv":   {"1-2, 2-3", "3 nodes, 2 links, 1 component; line 1 read as a header"},
		"networkx-edges.json":      {"0-1, 1-2", "3 nodes, 2 links, 1 component"},
		"networkx.edgelist":        {"0-1 cost 4/4, 1-2 cost 1/1, 2-3 cost 1/1", "4 nodes, 3 links, 1 component"},
		"triangle.dot":             {"a-b, b-c, c-a", "3 nodes, 3 links, 1 component"},
		"letter-case.csv": {
			"Roof-hall, roof-mill",
			`4 nodes, 2 links, 2 components; warning: "Roof" and "roof" differ only in case, and are read as different nodes`,
		},
	} {
		g := mustLoad(t, filepath.Join("testdata", file), 1)
		if got := [2]string{describe(g), g.Summary()}; got != want {
			t.Errorf("%s: got %q, want %q", file, got, want)
		}
	}
}

const networkxHead = "#export.py\n# GMT Thu Jan  1 00:00:00 2026\n# \n"

// dialects holds a file, its links, and what the summary says after the counts.
var dialects = [][3]string{
	{"from,to,Packet loss [pct],Owner\n1,2,5,me\n", "1-2 loss 0.05/0.05", `ignored the column "Owner"`},
	{"from;to;PDR in %\n1;2;99,5\n", "1-2 loss 0.005/0.005", ""},
	{"from,to,loss_ab,loss,tq\n1,2,0.1,0.2,0.5\n", "1-2 loss 0.1/0.2", `ignored the column "tq"`},
	{"# from to loss\n1 2 0.5\n", "1-2 loss 0.5/0.5", "line 1 read as a header"},
	{"Our mesh in May\n1 2\n2 3\n", "1-2, 2-3", "ignored line 1 as a title"},
	{"node1,node2\nnode2,node3\n", "node1-node2, node2-node3", ""},
	{",node2,node1\n0,2,1\n", "1-2", `line 1 read as a header; ignored the column ""`},
	{`{"elements": {"nodes": [{"data": {"id": "(0, 1)", "value": [0, 1]}}, {"data": {"id": "b"}}], "edges": [{"data": {"source": [0, 1], "target": "b"}}]}}`, "(0, 1)-b", ""},
	{"graph [ edge [ source 1 target 2 LinkSpeedRaw 100000000000.0 ] ]", "1-2 rate 1e+05/1e+05", ""},
	{"von,nach\nroof,hall\n", "von-nach, roof-hall", `warning: line 1 may be a header, but is read as a link: if it is one, write "source" and "target" there`},
	{"caf\u00e9,a\ncafe\u0301,b\n", "caf\u00e9-a, caf\u00e9-b", ""},

	{"(0, 0) (0, 1) {'weight': np.float64(0.5), 'via': 'a, b'}\n", "(0, 0)-(0, 1) cost 0.5/0.5", `ignored the link key "via"`},
	{"a b,c,{'loss': 0.1}\n", "a b-c loss 0.1/0.1", ""},
	{networkxHead + "1 2 3\n2 3\n3\n", "1-2, 1-3, 2-3", ""},
	{networkxHead + "1 2\n2 {'weight': 3}\n3 {}\n2 0\n3 0\n", "1-2 cost 3/3, 1-3 cost 1/1", ""},
	{`{"nodes": [{"id": 1}, {"id": 2}], "adjacency": [[{"id": 2, "weight": 3}], [{"id": 1, "weight": 3}]]}`, "1-2 cost 3/3", ""},
	{`{"data": [], "elements": {"nodes": [{"data": {"id": "1"}}, {"data": {"id": "2"}}], "edges": [{"data": {"source": 1, "target": 2}}]}}`, "1-2", ""},
	{`{"directed": true, "edges": [{"source": [0, 1], "target": [1,1]}]}`, "[0,1]-[1,1]", "1 directed link read as two-way"},
	{`{"by": "me", "links": [{"from": 1, "to": 2, "loss (%)": 5, "cost": 2, "weight": 9}]}`, "1-2 loss 0.05/0.05 cost 1/1", `ignored the link key "weight"; ignored the graph key "by"`},

	{`{"version": 1, "batadv": {"directed": false, "graph": [], "nodes": [{"id": "aa:01", "node_id": "aa01"}, {"id": "bb:02"}],
	  "links": [{"source": 1, "target": 0, "tq": 1.25, "vpn": false}]}}`,
		"bb:02-aa01 loss 0.2/0.2", `ignored the node key "id"; ignored the link key "vpn"; ignored the graph key "version"`},
	{`{"links": [{"localIP": "10.0.0.1"}], "topology": [
	  {"lastHopIP": "10.0.0.1", "destinationIP": "10.0.0.2", "linkQuality": 0.5, "neighborLinkQuality": 0.9, "tcEdgeCost": 2275},
	  {"lastHopIP": "10.0.0.2", "destinationIP": "10.0.0.1", "linkQuality": 0.9, "neighborLinkQuality": 0.6}]}`,
		"10.0.0.1-10.0.0.2 loss 0.1/0.4", `ignored the link key "tcEdgeCost"; ignored the graph key "links"`},

	{`<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
	  <key id="d0" for="edge" attr.name="weight"><default>2</default></key><key id="d1" for="node" attr.name="label"/><key id="d2" for="edge" attr.name="colour"/>
	  <graph edgedefault="undirected"><edge source="n0" target="n1"><data key="d0">5</data><data key="d2">red</data></edge>
	  <node id="n0"><data key="d1">A &amp; B</data></node><node id="n1"/><node id="n2"/><edge id="e" source="n1" target="n2"/></graph></graphml>`,
		"A & B-n1 cost 5/5, n1-n2 cost 2/2", `ignored the link key "colour"`},
	{`<gexf><graph><attributes class="edge"><attribute id="0" title="loss"/></attributes><nodes><node id="0" label="a"/><node id="1" label="b"/></nodes>
	  <edges><edge source="0" target="1" weight="3"><attvalues><attvalue for="0" value="0.1"/></attvalues></edge></edges></graph></gexf>`,
		"a-b loss 0.1/0.1 cost 3/3", ""},
	{`graph [ Network "Zoo [1]"
	  node [ id 0 label "Z&#252;rich" Longitude 8.5 Latitude 47.4 ] node [ id 1 label "None" ] node [ id 2 label "None" ] # no place
	  edge [ source 0 target 1 LinkSpeedRaw 155000000.0 ] edge [ source 1 target 2 graphics [ weight 3 ] ] ]`,
		"Zürich-None 1 rate 155/155, None 1-None 2",
		`2 repeated labels numbered; ignored the positions, for lack of them on 2 nodes; ignored the graph key "Network"; ignored the link key "graphics.weight"`},
	{"/* mesh */ strict graph \"a mesh\" {\n rankdir=LR; a [shape=box]\n subgraph { edge [weight=2]; a -- {b \"c d\"} }\n b:n -- e -- a [loss=\"10%\"] }",
		"a-b cost 2/2, a-c d cost 2/2, b-e loss 0.1/0.1, e-a loss 0.1/0.1", `ignored the graph key "rankdir"; ignored the node key "shape"`},
	{"digraph{1->2 [cost=2]; 2->1 [cost=3]; 2->3}", "1-2 cost 2/3, 2-3", "1 directed link read as two-way"},
}

func TestDialects(t *testing.T) {
	for _, c := range dialects {
		g := mustLoad(t, save(t, c[0]), 1)
		_, notes, _ := strings.Cut(g.Summary(), "; ")
		if got := describe(g); got != c[1] || notes != c[2] {
			t.Errorf("%q:\ngot  %s (%s)\nwant %s (%s)", c[0], got, notes, c[1], c[2])
		}
	}
}

var refusedFormats = map[string]string{
	"*vertices 2\n1 a\n2 b\n*edges\n1 2\n":            "unknown format (it looks like Pajek)",
	"%%MatrixMarket matrix\n3 3 2\n1 2\n":             "Matrix Market",
	"nodes:\n  - a\n  - b\n":                          "YAML",
	"0 1 1\n1 0 1\n1 1 0\n":                           "adjacency matrix",
	"Dear all, here is the mesh, at last, for you.\n": "unknown format",
	"from,to\n#N/A,2\n":                               "line 2: \"#N/A\" is a spreadsheet's error",
	"- ":                                              "a link needs two nodes",
	"a -- b\n":                                        "to make this DOT",
	"<graphml>\n<graph>\n<node id=1>":                 "line 3: broken XML",
	"<graphml><graph/><graph/></graphml>":             "more than one graph",
	"<graphml><graph><node id='1'><graph>":            "a graph of its own",
	"<graphml>" + strings.Repeat("<a>", 99):           "limit of 64 levels",
	"graph [\nnode [ id 1 ]\nedge [ source 1 ] ]":     "line 3: a link lacks",
	"graph [\nnode [ id 1":                            "line 2: broken GML",
	"graph [" + strings.Repeat(" a [", 99):            "limit of 64 levels",
	"graph {\na -- ;\n}":                              "line 2: broken DOT",
	"graph { a -- b [loss=7] }":                       `the link from "a" to "b": loss is`,
	"graph " + strings.Repeat("{", 99):                "limit of 64 levels",
	"1 2 {'weight': 4}\n2 3 {'weight' 4}":             "line 2: cannot read the attributes",
	`{"batadv": {"links": [{"source": 0}]}}`:          "a place in the list",
	`{"links": [{"localIP": "a", "remoteIP": "b"}]}`:  "/topology",
}

func TestBrokenAndUnknownFormatsAreNamed(t *testing.T) {
	for text, want := range refusedFormats {
		if _, err := Load(save(t, text), 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

package lab

import (
	"strings"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/topology"
)

func TestANodeKeepsItsNameWhereItCan(t *testing.T) {
	g := &topology.Graph{}
	for i, name := range []string{"1", "Town Hall", "Zürich", "Roof", "roof", "n1", "東京", "a b", "a_b", "10.0.0.1"} {
		g.Nodes = append(g.Nodes, topology.Node{ID: shar.ID(i + 1), Name: name})
	}
	if got, want := strings.Join(meshNames(g), " "), "n1 town-hall zurich n4 roof n6 n7 n8 n9 n10"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for name, want := range map[string]shar.ID{"Town Hall": 2, "town-hall": 2, "n2": 2, "2": 2, "Zu\u0308rich": 3, "mill": 0} {
		if got, _ := FindNode(g, name); got != want {
			t.Errorf("%s: got %d, want %d", name, got, want)
		}
	}
}

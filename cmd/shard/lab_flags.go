//go:build !lean

package main

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

// nodeArgs reads the values of --node, each NODE=FLAGS.
func nodeArgs(g *topology.Graph, values []string) (map[shar.ID][]string, error) {
	args := map[shar.ID][]string{}
	for _, value := range values {
		node, flags, _ := strings.Cut(value, "=")
		words := csv.NewReader(strings.NewReader(strings.NewReplacer("\n", " ", "\t", " ").Replace(flags)))
		words.Comma = ' '
		list, err := words.Read()
		if list = slices.DeleteFunc(list, func(w string) bool { return w == "" }); err != nil || len(list) == 0 || !strings.HasPrefix(list[0], "-") {
			return nil, fmt.Errorf("--node cannot be %q: write a node and its flags, as in --node '1=--gateway up0', with double quotes around a whole word that holds spaces", value)
		}
		id, found := lab.FindNode(g, strings.TrimSpace(node))
		if !found {
			return nil, fmt.Errorf("--node names %q, which the topology does not have: give an ID, or a name from the file", node)
		}
		args[id] = append(args[id], list...)
	}
	return args, nil
}

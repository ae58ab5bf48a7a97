package netjson

import (
	"encoding/json"
	"maps"
	"slices"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// The schemas below state the rules of NetJSON's network-graph.json and
// network-routes.json, for every member that we write or that they require.
type schema = map[string]any

var text, number = schema{"type": "string"}, schema{"type": "number"}

func object(required, optional schema) schema {
	names, all := []any{}, maps.Clone(required)
	for _, name := range slices.Sorted(maps.Keys(required)) {
		names = append(names, name)
	}
	maps.Copy(all, optional)
	return schema{"type": "object", "required": names, "properties": all}
}

func setOf(item schema) schema { return schema{"type": "array", "uniqueItems": true, "items": item} }

func validate(t *testing.T, kind string, lists schema, document any) error {
	t.Helper()
	required := schema{"type": schema{"enum": []any{kind}}, "protocol": text, "version": text, "metric": text}
	maps.Copy(required, lists)
	compiler := jsonschema.NewCompiler()
	compiler.DefaultDraft(jsonschema.Draft4)
	testenv.Check(t, compiler.AddResource("netjson.json", object(required, schema{"router_id": text})))
	encoded, err := json.Marshal(document)
	testenv.Check(t, err)
	var decoded any
	testenv.Check(t, json.Unmarshal(encoded, &decoded))
	return compiler.MustCompile("netjson.json").Validate(decoded)
}

func TestValidAgainstTheSchemas(t *testing.T) {
	graph := schema{
		"nodes": setOf(object(schema{"id": text}, schema{"label": text})),
		"links": setOf(object(schema{"source": text, "target": text, "cost": number}, nil)),
	}
	table := schema{"routes": setOf(object(schema{"destination": text, "next": text, "device": text, "cost": number}, nil))}

	self := control.Status{ID: 1, Name: "a", Version: "v1"}
	neighbors := []control.Neighbor{
		{ID: 2, State: control.StateUp, Cost: 10, Paths: []control.Path{{Interface: "wlan0", InUse: true}}},
		{ID: 3, State: control.StateRefused},
	}
	routes := []control.Route{
		{Subcluster: 1, NextHop: 1},
		{Cluster: 16, Subcluster: 2, NextHop: 2, Cost: 10},
		{Cluster: 32, Subcluster: 2, NextHop: 2, Cost: 10},
		{Level: 1, Subcluster: 32, NextHop: 2, Cost: 30},
	}
	testenv.Check(t, validate(t, "NetworkGraph", graph, NewGraph(self, nil)))
	testenv.Check(t, validate(t, "NetworkGraph", graph, NewGraph(self, neighbors)))
	testenv.Check(t, validate(t, "NetworkRoutes", table, NewRoutes(self, nil, nil)))
	full := NewRoutes(self, neighbors, routes)
	testenv.Check(t, validate(t, "NetworkRoutes", table, full))
	if full.Routes = append(full.Routes, full.Routes[0]); validate(t, "NetworkRoutes", table, full) == nil {
		t.Error("the schema let a duplicate through")
	}
}

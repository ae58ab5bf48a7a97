// Package watch tests the ways to watch a mesh from outside: the map, in headless
// Chromium, and the metrics. It holds tests only.
//
// With -shots DIR the tests keep their screenshots, and -lab chooses the topology.
// BenchmarkFrame times the drawing of 1,000 nodes.
package watch

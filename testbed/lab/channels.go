package lab

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/topology"
)

// interfaces names those of a node, by channel.
func (o Options) interfaces() []string {
	if o.SecondRadioMbps != 0 {
		return []string{Interface, radio.Second}
	}
	return []string{Interface}
}

// radios is the graph as the medium sees it. A second channel is a copy of the
// first, out of its range.
func (o Options) radios(g *topology.Graph) *topology.Graph {
	if o.SecondRadioMbps == 0 {
		return g
	}
	both := &topology.Graph{Nodes: slices.Concat(g.Nodes, g.Nodes), Links: slices.Clone(g.Links)}
	for _, k := range g.Links {
		k.A, k.B, k.MbpsAB, k.MbpsBA = k.A+len(g.Nodes), k.B+len(g.Nodes), o.SecondRadioMbps, o.SecondRadioMbps
		both.Links = append(both.Links, k)
	}
	return both
}

// port is the place of a node's radio in that graph.
func (l *Lab) port(i, channel int) int { return channel*len(l.graph.Nodes) + i }

func (l *Lab) switchOn(i int) error {
	forward := l.options.Driver == Docker && forwards(l.daemonArgs(i, ""))
	return radio.PowerOn(l.driver.namespace(i), forward, l.options.interfaces()...)
}

// Silence keeps one of a node's interfaces from being heard and from hearing, or
// with silent false lets it again. No carrier is lost.
func (l *Lab) Silence(id shar.ID, iface string, silent bool) error {
	i, err := l.node(id)
	if err != nil {
		return err
	}
	channel := slices.Index(l.options.interfaces(), iface)
	if channel < 0 {
		return fmt.Errorf("node %d has no interface %q: name %s", id, iface, strings.Join(l.options.interfaces(), " or "))
	}
	affected := []int{i}
	for _, k := range l.graph.Links {
		if k.A == i || k.B == i {
			affected = append(affected, k.A+k.B-i)
		}
	}
	return l.change(func(s *linkState) {
		if s.Silent == nil {
			s.Silent = map[int]bool{}
		}
		s.Silent[l.port(i, channel)] = silent
	}, affected...)
}

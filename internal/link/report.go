package link

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/pathfind"
)

// State is how a neighbour or a path stands.
type State string

// The states.
const (
	Up     State = "up"
	Doubt  State = "doubt"   // it worked, and has stopped answering
	OneWay State = "one-way" // it is heard, but has not answered
)

// Neighbor describes a station that is heard.
type Neighbor struct {
	Station shar.Station
	Name    string
	State   State
	Cost    pathfind.Cost // Gone unless it is up
	Paths   []Path
}

// Path describes one way to a neighbour.
type Path struct {
	Addr            Addr
	State           State
	InUse           bool
	Cost            pathfind.Cost
	LossIn, LossOut float64
	RTT             time.Duration
	Size            int
	Radio           Radio
	Hellos          uint64
}

// Neighbors describes every station that is linked or heard.
func (m *Manager) Neighbors(now time.Duration) []Neighbor {
	var list []Neighbor
	for _, n := range m.neighbors {
		info := Neighbor{Station: n.station, Name: n.name, State: stateOf(n.active != nil, n.link != notOpen), Cost: n.cost}
		for _, p := range n.paths {
			if p.state == down && !p.wasUp && now >= p.helloBy {
				continue // it is no longer even heard
			}
			info.Paths = append(info.Paths, Path{
				Addr: p.addr, State: stateOf(p.state == up, p.wasUp), InUse: p == n.active, Cost: p.cost,
				LossIn: 1 - ratio(p.loss.answered, p.loss.arrived), LossOut: 1 - ratio(p.loss.arrived, p.loss.sent),
				RTT: p.rtt.mean, Size: p.size.proven, Radio: p.radio, Hellos: p.hellos,
			})
		}
		if len(info.Paths) > 0 {
			list = append(list, info)
		}
	}
	return list
}

func stateOf(isUp, wasUp bool) State {
	switch {
	case isUp:
		return Up
	case wasUp:
		return Doubt
	}
	return OneWay
}

// NameOf returns the name of a neighbour, or "".
func (m *Manager) NameOf(id shar.ID) string {
	for _, n := range m.neighbors {
		if n.station.ID == id && n.name != "" {
			return n.name
		}
	}
	return ""
}

// Wireless reports whether any interface is a radio.
func (m *Manager) Wireless() bool {
	return slices.ContainsFunc(m.interfaces, func(i Interface) bool { return i.Wireless })
}

package link

import (
	"cmp"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stream"
	"github.com/shar-mesh/shar/pathfind"
)

// State is how a neighbour or a path stands.
type State string

// The states.
const (
	Up      State = "up"
	Suspect State = "doubt"   // it worked, and has stopped answering
	OneWay  State = "one-way" // it is heard, but has not answered
	Heard   State = "heard"   // it is one of a crowd, and no packet has needed a link yet
)

// Neighbor describes a station that is heard.
type Neighbor struct {
	Station shar.Station
	Name    string
	State   State
	Cost    pathfind.Cost // Gone unless it is up
	// Adjacent says that the link carries routing.
	Adjacent bool
	// Stream describes the data that this node sends over the link.
	Stream stream.Stats
	Paths  []Path
}

// Path describes one path to a neighbour.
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
	// Rate is the bytes a second that it carried when it was last kept busy, or 0.
	Rate float64
}

// Neighbors describes every station that is linked or heard.
func (m *Manager) Neighbors(now time.Duration) []Neighbor {
	var list []Neighbor
	for _, n := range m.neighbors {
		info := Neighbor{Station: n.station, Name: n.name, Cost: n.cost, Adjacent: n.link != notOpen}
		untried := !n.adjacent && n.keys == nil && n.attempt.rounds+n.failures == 0
		info.State = stateOf(n.active != nil && !n.silent, n.link != notOpen, untried)
		rates := n.streamStats(&info)
		for i, p := range n.paths {
			if p.state == down && !p.wasUp && now >= p.helloBy {
				continue // it is no longer even heard
			}
			info.Paths = append(info.Paths, Path{
				Addr: p.addr, State: stateOf(p.state == up && !p.silent, p.wasUp, untried), InUse: p == n.active || (m.Bond && slices.Contains(n.bonded, p)), Cost: p.cost,
				LossIn: 1 - ratio(p.loss.answered, p.loss.arrived), LossOut: 1 - ratio(p.loss.arrived, p.loss.sent),
				RTT: p.rtt.mean, Size: p.size.proven, Radio: p.radio, Hellos: p.hellos, Rate: rates[i],
			})
		}
		if len(info.Paths) > 0 {
			list = append(list, info)
		}
	}
	return list
}

func (n *neighbor) streamStats(info *Neighbor) (rates [maxPaths]float64) {
	if n.keys != nil {
		x := n.keys.duplex
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.ends != nil {
			info.Stream = x.out.Stats()
		}
		for i, p := range n.paths {
			rates[i] = p.lane.Rate()
		}
	}
	return rates
}

func stateOf(isUp, wasUp, untried bool) State {
	switch {
	case isUp:
		return Up
	case wasUp:
		return Suspect
	case untried:
		return Heard
	}
	return OneWay
}

// InRange is a station that is heard or linked, as the data path needs to know it.
type InRange struct {
	Station   shar.Station
	Adjacency *Adjacency
	// Link is negative unless the station is adjacent.
	Link pathfind.Link
	// Adjacencies has the Mark of those that it says it is adjacent to.
	Adjacencies []uint32
}

// Heard yields every station in range that a packet may be sent to.
func (m *Manager) Heard(yield func(InRange) bool) {
	for _, n := range m.neighbors {
		p := cmp.Or(n.active, n.heardOn(m.now))
		r := InRange{Station: n.station, Adjacency: n.adjacency, Link: n.link}
		if p != nil {
			r.Adjacencies = p.adjacencies
		}
		if (n.link != notOpen || (!n.adjacent && n.version >= 2 && p != nil)) && !yield(r) {
			return
		}
	}
}

// Held counts the stations that are heard, and those of them that there are keys with.
func (m *Manager) Held() (heard, linked int) {
	for _, n := range m.neighbors {
		if n.keys != nil {
			linked++
		}
	}
	return len(m.neighbors), linked
}

// Linking reports whether an adjacency is being chosen or made.
func (m *Manager) Linking() bool {
	return m.selection.since != 0 || slices.ContainsFunc(m.neighbors, func(n *neighbor) bool { return n.adjacent && n.link == notOpen })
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

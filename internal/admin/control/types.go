package control

import (
	"net/netip"

	"github.com/shar-mesh/shar"
)

// The JSON keys below are what the commands print with --json, so they are
// promised. A list is never null: see emptyNils.

// Status describes a running daemon.
type Status struct {
	ID         shar.ID    `json:"id"`
	Name       string     `json:"name"`
	HID        shar.HID   `json:"hid"`
	IPv4       netip.Addr `json:"ipv4"` // "" when the node has none
	IPv6       netip.Addr `json:"ipv6"`
	Mesh       string     `json:"mesh"`
	Fanout     int        `json:"fanout"`
	Rank       int        `json:"rank"`
	Trust      string     `json:"trust"` // "open", "key" or "authority"
	Version    string     `json:"version"`
	UptimeS    float64    `json:"uptime_s"`
	Neighbors  int        `json:"neighbors"`
	Routes     int        `json:"routes"`
	Fragments  int        `json:"fragments"`
	Records    int        `json:"records"`
	Sessions   int        `json:"sessions"`
	Goroutines int        `json:"goroutines"`
	Underlay   Underlay   `json:"underlay"`
	Counters   Counters   `json:"counters"`
	Warnings   []string   `json:"warnings"`

	Multicast []MulticastGroup `json:"multicast"`
}

// MulticastGroup is a group that the node carries.
type MulticastGroup struct {
	Group  netip.Addr `json:"group"`
	Others int        `json:"others"` // the members besides this node that are not known to be away
}

// Counters only grow, from the daemon's start. Bytes are UDP payload.
type Counters struct {
	ControlMessagesSent     uint64            `json:"control_messages_sent"`
	ControlMessagesReceived uint64            `json:"control_messages_received"`
	ControlBytesSent        uint64            `json:"control_bytes_sent"`
	HellosSent              uint64            `json:"hellos_sent"`
	HelloBytesSent          uint64            `json:"hello_bytes_sent"`
	HellosHeard             uint64            `json:"hellos_heard"`
	LinksOpened             uint64            `json:"links_opened"`
	LinksClosed             uint64            `json:"links_closed"`
	PacketsSent             uint64            `json:"packets_sent"`
	PacketsReceived         uint64            `json:"packets_received"`
	PacketsForwarded        uint64            `json:"packets_forwarded"`
	Drops                   map[string]uint64 `json:"drops"` // by cause
}

// State says whether a neighbour, or one path to it, can carry traffic.
type State string

// The states of a neighbour or a path.
const (
	StateUp      State = "up"      // works in both directions
	StateDoubt   State = "doubt"   // has fallen silent, and is being probed
	StateOneWay  State = "one-way" // is heard, but does not hear us
	StateHeard   State = "heard"   // is heard in a crowd, and no packet has needed a link yet
	StateRefused State = "refused" // is heard, but cannot be linked with
)

// Neighbor is a station heard directly.
type Neighbor struct {
	ID     shar.ID `json:"id"`
	Name   string  `json:"name"`
	State  State   `json:"state"`
	Cause  string  `json:"cause,omitempty"`  // of a refusal: version, mesh, fanout, key or certificate
	Reason string  `json:"reason,omitempty"` // why it is not up
	Cost   uint32  `json:"cost"`
	// Adjacent says that the link carries routing, and not only packets.
	Adjacent bool `json:"adjacent"`
	// QueueMs is how long data now waits here for the link. Resends counts the packets that
	// were sent over it again, since it opened.
	QueueMs float64 `json:"queue_ms"`
	Resends uint64  `json:"resends"`
	Paths   []Path  `json:"paths"`
}

// Path is one way to reach a neighbour.
type Path struct {
	Interface   string         `json:"interface"`
	Address     netip.AddrPort `json:"address"`
	State       State          `json:"state"`
	InUse       bool           `json:"in_use"`
	LossIn      float64        `json:"loss_in"`  // 0 to 1, from the neighbour
	LossOut     float64        `json:"loss_out"` // 0 to 1, to the neighbour
	RTTMs       float64        `json:"rtt_ms"`
	SignalDBm   int            `json:"signal_dbm,omitempty"`   // radios only
	BitrateMbps float64        `json:"bitrate_mbps,omitempty"` // radios only
	HellosHeard uint64         `json:"hellos_heard"`
	// RateMbps is what the path carried when it was last kept busy.
	RateMbps float64 `json:"rate_mbps,omitempty"`
}

// Route leads to one subcluster of a cluster. Cluster 0 is the top one.
type Route struct {
	Level          int       `json:"level"`
	Cluster        shar.ID   `json:"cluster"`
	Subcluster     shar.ID   `json:"subcluster"`
	Representative shar.ID   `json:"representative"`
	NextHop        shar.ID   `json:"next_hop"`
	Cost           uint64    `json:"cost"`
	Hops           int       `json:"hops"`
	Path           []shar.ID `json:"path"` // 0 for a node in its far part that is not known
}

// Cluster is one that the node belongs to. Head 0 is the top cluster.
type Cluster struct {
	Level       int       `json:"level"`
	Head        shar.ID   `json:"head"`
	Primary     bool      `json:"primary"` // named in the node's own HID
	Subclusters []shar.ID `json:"subclusters"`
}

// Location is where the location service says that a node is.
type Location struct {
	ID   shar.ID  `json:"id"`
	Name string   `json:"name"`
	HID  shar.HID `json:"hid"`
}

// Echo is the outcome of one probe.
type Echo struct {
	ID      shar.ID `json:"id"` // 0 when a name could not be resolved
	Reached bool    `json:"reached"`
	Reason  string  `json:"reason,omitempty"` // why it was not reached
	RTTMs   float64 `json:"rtt_ms"`
	Hops    int     `json:"hops"`
}

// Hop is one step of a trace.
type Hop struct {
	Hop     int     `json:"hop"` // from 1
	ID      shar.ID `json:"id"`  // 0 when nobody answered
	Name    string  `json:"name,omitempty"`
	RTTMs   float64 `json:"rtt_ms"`
	Reached bool    `json:"reached"` // this is the destination
}

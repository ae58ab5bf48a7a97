package world

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/engine"
)

// Protocol makes the node for one place. Each start of a place gets a new one.
type Protocol func(Setup) Node

// Setup is all that a node is given.
type Setup struct {
	Now  time.Duration
	ID   shar.ID
	Seed [32]byte
	Port *engine.Port
	// Name is the host's, if it has one.
	Name string
	// Wireless says that the interface shows itself as a radio, and NoDriverStats that
	// its driver tells nothing about links.
	Wireless, NoDriverStats bool
	// Deliver hands up a packet for this node, and says how many hops it took.
	Deliver func(packet []byte, hops int)
	// Undeliverable gives back a packet of this node's own.
	Undeliverable func(packet []byte)
}

// Node is a station of any protocol, as the simulator measures it.
type Node interface {
	engine.Node
	// Send takes a packet for another node, and copies it if it must keep it.
	Send(now time.Duration, dst shar.ID, packet []byte)
	// Stop is a clean exit, and Resume the end of a sleep.
	Stop(now time.Duration)
	Resume(now time.Duration)
	Sizes() Sizes
	Work() *Work
}

// Sizes is how much a node holds.
type Sizes struct{ Routes, Fragments, Records int }

// Work is the control work that a node has done.
type Work struct {
	Routing, Location Effort
	// Changes counts the records that it has announced or withdrawn.
	Changes uint64
}

// Effort is the work of one part of a protocol. A message counts once for each
// link that it crosses.
type Effort struct {
	Messages, Bytes, Received uint64
	// First and Last are the times of the first message that it sent since the
	// simulator set First to 0, and of the last that it sent or received.
	First, Last time.Duration
}

package control

import (
	"context"
	"net/netip"

	"github.com/shar-mesh/shar"
)

// Services is implemented by a Handler that knows of gateways and groups.
type Services interface {
	Gateways(ctx context.Context) ([]Gateway, error)
	Members(ctx context.Context) ([]Member, error)
}

// Gateway is a node that shares an uplink.
type Gateway struct {
	ID    shar.ID `json:"id"`
	Name  string  `json:"name"`
	Alive bool    `json:"alive"` // it has just answered
	InUse bool    `json:"in_use"`
	IPv4  bool    `json:"ipv4"` // its uplink has a default route of this family
	IPv6  bool    `json:"ipv6"`
	Hops  int     `json:"hops"`
	RTTMs float64 `json:"rtt_ms"`
}

// The states of a member.
const (
	MemberAlive = "alive"
	MemberLeft  = "left" // it said goodbye
	MemberDead  = "dead" // it stopped answering
)

// Member is a node in the daemon's group.
type Member struct {
	Name    string     `json:"name"`
	ID      shar.ID    `json:"id"`
	Address netip.Addr `json:"address"`
	State   string     `json:"state"`
}

// Gateways lists the mesh's gateways.
func (c Client) Gateways(ctx context.Context) ([]Gateway, error) {
	return ask[[]Gateway](ctx, c, request{Command: "gateways", WaitMs: 2 * ioTimeout.Milliseconds()})
}

// Members lists the members of the daemon's group.
func (c Client) Members(ctx context.Context) ([]Member, error) {
	return ask[[]Member](ctx, c, request{Command: "members"})
}

package control

import (
	"context"
	"net/netip"
)

// Host is implemented by a Handler that may serve guests.
type Host interface {
	Guests(ctx context.Context) ([]Guest, error)
}

// Guest is a device that holds a DHCP lease of the daemon's.
type Guest struct {
	Address  netip.Addr `json:"address"`
	MAC      string     `json:"mac"`
	Name     string     `json:"name"` // the device's own word, which may hold any character
	ExpiresS float64    `json:"expires_s"`
}

// Guests lists the daemon's guests, by address.
func (c Client) Guests(ctx context.Context) ([]Guest, error) {
	return ask[[]Guest](ctx, c, request{Command: "guests"})
}

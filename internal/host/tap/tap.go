// Package tap is the device on which the host sends and receives the mesh's multicast.
//
// A TUN device is point-to-point for good, and avahi and others skip such a device. So this is
// a TAP device beside it, with the same addresses and no route but to the groups.
package tap

import (
	"log/slog"
	"net/netip"
)

// Config describes a device.
type Config struct {
	Name      string
	MTU       int
	Addresses []netip.Addr
	Groups    []netip.Addr
	Log       *slog.Logger
}

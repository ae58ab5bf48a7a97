//go:build !linux

package router

import (
	"errors"
	"net/netip"
	"syscall"
)

// Supported says whether this system can forward, or use a gateway.
const Supported = false

func bindTo(string) func(_, _ string, _ syscall.RawConn) error { return nil }

// Forwarder needs Linux.
type Forwarder struct{ Sharing }

// Apply fails.
func (*Forwarder) Apply() error { return errors.ErrUnsupported }

// Close has nothing to undo.
func (*Forwarder) Close() error { return nil }

// Sweep has nothing to undo.
func Sweep() error { return nil }

// UplinkRoutes fails.
func UplinkRoutes(string) ([]netip.Prefix, error) { return nil, errors.ErrUnsupported }

// Default needs Linux.
type Default struct {
	Device    string
	Port      uint16
	PeerPorts []uint16
}

// Apply fails.
func (*Default) Apply([]netip.Prefix) error { return errors.ErrUnsupported }

// Close has nothing to undo.
func (*Default) Close() error { return nil }

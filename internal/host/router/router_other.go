//go:build !linux

package router

import (
	"errors"
	"net/netip"
	"syscall"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// Supported says whether this system can forward, or use a gateway.
const Supported = false

func bindTo(string) func(_, _ string, _ syscall.RawConn) error { return nil }

// Watch follows routes, which is all that is changed here.
func Watch(func()) (*netwatch.Watcher, error) { return netwatch.Open(true) }

// Forwarder needs Linux.
type Forwarder struct{ Sharing }

// Apply fails.
func (*Forwarder) Apply() error { return errors.ErrUnsupported }

// TryUplink fails.
func (*Forwarder) TryUplink() ([]netip.Prefix, error) { return nil, errors.ErrUnsupported }

// TryNetworks fails.
func (*Forwarder) TryNetworks() (netip.Prefix, error) { return netip.Prefix{}, errors.ErrUnsupported }

// FirewallChanged does nothing.
func (*Forwarder) FirewallChanged() {}

// Close has nothing to undo.
func (*Forwarder) Close() error { return nil }

// Sweep has nothing to undo.
func Sweep() error { return nil }

// Default needs Linux.
type Default struct {
	Node
	PeerPorts []uint16
}

// Apply fails.
func (*Default) Apply(Use) error { return errors.ErrUnsupported }

// Tunnel finds none.
func (*Default) Tunnel([]netip.Prefix) string { return "" }

// Close has nothing to undo.
func (*Default) Close() error { return nil }

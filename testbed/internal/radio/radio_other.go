//go:build !linux

package radio

import (
	"errors"
	"net/netip"
)

// Create needs Linux.
func (Air) Create() error { return errors.ErrUnsupported }

// Attach needs Linux.
func (Air) Attach(_ int, _, _ string) error { return errors.ErrUnsupported }

// Tune needs Linux.
func (Air) Tune(map[int][]Listener) error { return errors.ErrUnsupported }

// Sent needs Linux.
func (Air) Sent() (uint64, error) { return 0, errors.ErrUnsupported }

// PowerOn needs Linux.
func PowerOn(string, bool, ...string) error { return errors.ErrUnsupported }

// SetSingleFrames needs Linux.
func SetSingleFrames(string, bool) error { return errors.ErrUnsupported }

// FinishFrames needs Linux.
func FinishFrames(_, _ string) error { return errors.ErrUnsupported }

// SetAlias needs Linux.
func SetAlias(_, _, _ string) error { return errors.ErrUnsupported }

// Tunnel needs Linux.
func (Air) Tunnel(_, _ int, _ netip.AddrPort, _ netip.Addr) error { return errors.ErrUnsupported }

//go:build !linux

package tap

import (
	"context"
	"errors"
)

// Supported says whether this system has the device.
const Supported = false

// Device cannot be opened here.
type Device struct{}

// Open fails.
func Open(Config) (*Device, error) { return nil, errors.ErrUnsupported }

// Serve returns at once.
func (*Device) Serve(context.Context, func(packet []byte)) {}

// Write fails.
func (*Device) Write([]byte) error { return errors.ErrUnsupported }

// Warnings lists nothing.
func (*Device) Warnings() []string { return nil }

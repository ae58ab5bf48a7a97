//go:build !linux

package medium

import (
	"context"
	"errors"
)

// Serve needs Linux.
func Serve(context.Context, Config, string) error { return errors.ErrUnsupported }

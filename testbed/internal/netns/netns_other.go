//go:build !linux

package netns

import "errors"

// Create needs Linux.
func Create(string) error { return errors.ErrUnsupported }

// Remove needs Linux.
func Remove(string) error { return errors.ErrUnsupported }

// Do needs Linux.
func Do(string, func() error) error { return errors.ErrUnsupported }

// Overlay needs Linux.
func Overlay(_, _ string) error { return errors.ErrUnsupported }

// Cover needs Linux.
func Cover(_, _, _ string) error { return errors.ErrUnsupported }

// UnlockSysctl needs Linux.
func UnlockSysctl() error { return errors.ErrUnsupported }

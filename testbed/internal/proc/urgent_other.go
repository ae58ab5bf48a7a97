//go:build !linux

package proc

// MakeUrgent does nothing without Linux.
func MakeUrgent() {}

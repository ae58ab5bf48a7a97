//go:build !linux

package proc

import "syscall"

// EndWithParent needs Linux: elsewhere a child outlives a parent that is killed.
func EndWithParent() *syscall.SysProcAttr { return nil }

//go:build !linux

package hotspot

import "syscall"

func endsWithUs() *syscall.SysProcAttr { return nil }

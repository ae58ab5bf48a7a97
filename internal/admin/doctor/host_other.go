//go:build !linux

package doctor

import (
	"net"
)

// checkDevice has no driver to look for: macOS always has utun.
func (e *exam) checkDevice() {
	if e.daemon != nil {
		e.checkOwnDevice()
	}
}

// tap sees nothing here, so a firewall cannot be told from silence.
type tap struct{}

func openTap([]net.Interface, int) *tap { return new(tap) }
func (*tap) count() traffic             { return traffic{} }
func (*tap) close()                     {}

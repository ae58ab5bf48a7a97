//go:build !linux

// Package privilege says whether this process may set the host's network up.
package privilege

import "os"

// Name is what Held looks for.
const Name = "root's privilege"

// Held reports whether this process may make a TUN device.
func Held() bool { return os.Geteuid() == 0 }

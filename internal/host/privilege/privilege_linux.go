// Package privilege says whether this process may set the host's network up.
package privilege

import "golang.org/x/sys/unix"

// Name is what Held looks for.
const Name = "CAP_NET_ADMIN"

// Held reports whether this process may make a TUN device.
func Held() bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[0].Effective&(1<<unix.CAP_NET_ADMIN) != 0
}

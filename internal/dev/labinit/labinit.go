// Package labinit is the first thing that runs in a container of the lab. The
// container must exist before the lab can give it an interface, so the daemon
// is held back until then.
package labinit

import (
	"context"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"
)

// patience covers the time to create all the other containers of a large lab.
const patience = time.Hour

// Run waits for the interface to be up, and then replaces this process by the
// same program with other arguments.
func Run(ctx context.Context, name string, args []string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if iface, err := net.InterfaceByName(name); err == nil && iface.Flags&net.FlagUp != 0 {
			break
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%s never came up: start this container with 'shard lab start'", name)
		case <-time.After(100 * time.Millisecond):
		}
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return syscall.Exec(self, append([]string{self}, args...), os.Environ())
}

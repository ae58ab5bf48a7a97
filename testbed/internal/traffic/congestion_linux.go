package traffic

import (
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

func setCongestion(c syscall.RawConn, name string) (err error) {
	closed := c.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) })
	if err = errors.Join(closed, err); err != nil {
		return fmt.Errorf("cannot run TCP with %s (%w): load it with 'modprobe tcp_%[1]s'", name, err)
	}
	return nil
}

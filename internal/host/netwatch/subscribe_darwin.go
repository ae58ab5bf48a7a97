package netwatch

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/sys/unix"
)

func subscribe(bool) (int, error) {
	fd, err := unix.Socket(unix.AF_ROUTE, unix.SOCK_RAW, unix.AF_UNSPEC)
	if err != nil {
		return 0, err
	}
	unix.CloseOnExec(fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

// relevant leaves out look-ups and misses, which a route socket also reports, and
// changes that were refused: a pass that made one would otherwise cause the next.
func relevant(message []byte) bool {
	switch message[3] {
	case unix.RTM_ADD, unix.RTM_DELETE, unix.RTM_CHANGE:
		return binary.NativeEndian.Uint32(message[unsafe.Offsetof(unix.RtMsghdr{}.Errno):]) == 0
	case unix.RTM_NEWADDR, unix.RTM_DELADDR, unix.RTM_IFINFO:
		return true
	}
	return false
}

// FollowFile does nothing here.
func (*Watcher) FollowFile(string) (renew func()) { return func() {} }

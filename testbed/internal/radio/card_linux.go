package radio

import (
	"fmt"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/testbed/internal/netns"
)

// FinishFrames makes the interface in the namespace at path send frames as they
// would be on the air. It turns checksum offload off, and segmentation goes with it.
func FinishFrames(path, name string) error {
	return netns.Do(path, func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32 // a command and its argument
			_     [24]byte   // the rest of struct ifreq
		}{value: &[2]uint32{unix.ETHTOOL_STXCSUM, 0}}
		copy(request.name[:], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return fmt.Errorf("turn checksum offload off: %w", errno)
		}
		return nil
	})
}

// SetAlias labels the interface in the namespace at path.
func SetAlias(path, name, alias string) error {
	return netns.Do(path, func() error {
		return netlink.LinkSetAlias(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}, alias)
	})
}

package netwatch

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

func subscribe(routes bool) (int, error) {
	groups := uint32(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_IFINFO)
	if routes {
		groups |= unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	}
	return bind(unix.NETLINK_ROUTE, groups)
}

func bind(protocol int, groups uint32) (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return 0, err
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		unix.Close(fd)
		return 0, err
	}
	return fd, nil
}

// relevant is always true: the kernel sends only the groups subscribed to.
func relevant([]byte) bool { return true }

// FollowNetlink adds some groups of a netlink protocol, before Start. If relevant
// is not nil, it is given the start of each message, and says whether that counts.
func (w *Watcher) FollowNetlink(protocol int, groups []int, relevant func([]byte) bool) error {
	var mask uint32
	for _, group := range groups {
		mask |= 1 << (group - 1)
	}
	fd, err := bind(protocol, mask)
	if err != nil {
		return fmt.Errorf("cannot follow changes to the host's network: %w", err)
	}
	w.sources = append(w.sources, source{os.NewFile(uintptr(fd), "netwatch"), relevant})
	return nil
}

// FollowFile adds a file, before Start. Files get replaced, so each pass must call
// renew before it reads. One that is absent or cannot be followed is still read
// on every other change.
func (w *Watcher) FollowFile(path string) (renew func()) {
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return func() {}
	}
	file := os.NewFile(uintptr(fd), "inotify")
	w.sources = append(w.sources, source{File: file})
	raw, _ := file.SyscallConn() // It fails only for a nil file.
	return func() {
		_ = raw.Control(func(fd uintptr) {
			const events = unix.IN_CLOSE_WRITE | unix.IN_ATTRIB | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
			_, _ = unix.InotifyAddWatch(int(fd), path, events)
			_, _ = unix.InotifyAddWatch(int(fd), path, events|unix.IN_DONT_FOLLOW)
		})
	}
}

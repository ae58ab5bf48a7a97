// Package netns makes network namespaces and runs code inside them. A namespace
// is named by a path: a file that Create mounted it on, or /proc/PID/ns/net.
package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// Sysctl writes settings, given as pairs of a path under /proc/sys and a value,
// in the calling thread's namespace.
func Sysctl(pairs ...string) error {
	for i := 0; i < len(pairs); i += 2 {
		if err := os.WriteFile("/proc/sys/"+pairs[i], []byte(pairs[i+1]), 0); err != nil {
			return fmt.Errorf("set a kernel option: %w", err)
		}
	}
	return nil
}

// Residents lists the processes, other than this one, that live in any of the
// namespaces. A path that holds no namespace matches none.
func Residents(paths []string) []int {
	type identity struct{ device, inode uint64 }
	identify := func(path string) (identity, bool) {
		var s syscall.Stat_t
		err := syscall.Stat(path, &s)
		return identity{uint64(s.Dev), s.Ino}, err == nil //nolint:unconvert,nolintlint // Dev differs by platform.
	}
	wanted := map[identity]bool{}
	for _, path := range paths {
		if id, ok := identify(path); ok {
			wanted[id] = true
		}
	}
	var pids []int
	entries, _ := os.ReadDir("/proc") // without /proc there are no namespaces either
	for _, e := range entries {
		pid, err := strconv.Atoi(e.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		if id, ok := identify(filepath.Join("/proc", e.Name(), "ns/net")); ok && wanted[id] {
			pids = append(pids, pid)
		}
	}
	return pids
}

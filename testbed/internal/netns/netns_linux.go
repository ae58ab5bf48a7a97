package netns

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sys/unix"
)

// Create makes a namespace and keeps it alive by mounting it on a new file.
func Create(path string) error {
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	return onSpareThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		if err := unix.Mount("/proc/thread-self/ns/net", path, "", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("mount a network namespace on %s: %w", path, err)
		}
		return nil
	})
}

// Remove undoes Create, or as much of it as was done. The kernel frees the
// namespace and its devices once nothing uses it.
func Remove(path string) error {
	_ = unix.Unmount(path, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW) // if it matters, the removal fails too
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// Do runs f inside the namespace. Sockets that f opens, and processes that it
// starts, stay there. Goroutines that it starts are outside.
func Do(path string, f func() error) error {
	ns, err := os.Open(path)
	if err != nil {
		return err
	}
	defer ns.Close()
	return onSpareThread(func() error {
		if err := unix.Setns(int(ns.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter the network namespace %s: %w", path, err)
		}
		return f()
	})
}

// Overlay shows dir in place of target, and the namespace's own devices under
// /sys/class/net, to the calling thread and the processes that it starts.
// Call it only from within Do.
func Overlay(dir, target string) error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return fmt.Errorf("make a mount namespace: %w", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	if err := unix.Mount(dir, target, "", unix.MS_BIND, ""); err != nil {
		return fmt.Errorf("mount %s on %s: %w", dir, target, err)
	}
	// Some containers forbid this, and most programs do not need it.
	_ = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY, "")
	return nil
}

// Cover shows text in place of the file at target, if there is one. The text is
// kept in a new file in dir. Call it only after Overlay.
func Cover(target, dir, text string) error {
	if _, err := os.Stat(target); err != nil {
		return nil
	}
	// The name follows the text, so a file that is in use is never changed.
	path := filepath.Join(dir, fmt.Sprintf("%s.%08x", filepath.Base(target), crc32.ChecksumIEEE([]byte(text))))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if err := unix.Mount(path, target, "", unix.MS_BIND, ""); err != nil {
		return fmt.Errorf("mount %s on %s: %w", path, target, err)
	}
	return nil
}

// UnlockSysctl takes away the read-only mount that Docker puts on a container's
// /proc/sys, so that the namespaces made inside it can be set up.
func UnlockSysctl() error {
	if err := unix.Unmount("/proc/sys", unix.MNT_DETACH); err != nil && !errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("this container may not change its mounts (%w): with AppArmor, that takes Docker 25 or later", err)
	}
	return nil
}

// onSpareThread runs f on a thread that ends with it, so that no other
// goroutine ever meets what f did to the thread.
func onSpareThread(f func() error) error {
	result := make(chan error, 1)
	go func() {
		err := errors.New("the function did not return") // as after t.Fatal
		defer func() { result <- err }()
		runtime.LockOSThread()
		if unix.Gettid() != os.Getpid() {
			err = f()
			return
		}
		// The main thread cannot end, and /proc/self shows its namespaces.
		// While it is held here, the next goroutine gets another.
		defer runtime.UnlockOSThread()
		err = onSpareThread(f)
	}()
	return <-result
}

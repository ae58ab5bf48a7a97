package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// CheckPath refuses what does not fit a socket address, for which the kernel
// would only say "invalid argument".
func CheckPath(path string) error {
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; path == "" || len(path) > limit {
		return fmt.Errorf("socket path %q must be 1 to %d bytes long: choose another with --socket", path, limit)
	}
	return nil
}

// listen binds the socket, in place of one that a crashed daemon left.
func listen(path string) (*net.UnixListener, error) {
	if err := CheckPath(path); err != nil {
		return nil, err
	}
	failed := func(err error) error {
		return fmt.Errorf("cannot make the control socket (%w): run as root, or choose another path with --socket", err)
	}
	dir := filepath.Dir(path)
	if err := makePublicDir(dir); err != nil {
		return nil, failed(err)
	}
	// Without the lock, two daemons that start together could each take the
	// other's new socket for a stale one. Anyone can hold it, so never wait.
	if lock, err := os.Open(dir); err == nil {
		defer func() { _ = lock.Close() }()
		lockBriefly(lock)
	}

	address := &net.UnixAddr{Net: "unix", Name: path}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket: choose another path with --socket", path)
		}
		conn, err := net.DialUnix("unix", nil, address)
		if err == nil {
			_ = conn.Close()
			return nil, fmt.Errorf("a daemon is already running at %s: stop it, or give this one its own --socket", path)
		}
		if errors.Is(err, syscall.ECONNREFUSED) {
			err = os.Remove(path)
		}
		if err != nil {
			return nil, failed(err)
		}
	}
	listener, err := net.ListenUnix("unix", address)
	if err != nil {
		return nil, failed(err)
	}
	if err := os.Chmod(path, 0o666); err != nil { // Changes are guarded by peer credentials.
		_ = listener.Close()
		return nil, failed(err)
	}
	return listener, nil
}

// makePublicDir lets every local user reach the socket, whatever the umask. A
// directory that exists stays as its owner made it.
func makePublicDir(dir string) error {
	if _, err := os.Stat(dir); err == nil {
		return nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755)
}

// lockBriefly tries for a tenth of a second to lock f until it is closed.
func lockBriefly(f *os.File) {
	for range 20 {
		if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// peerUser asks the kernel who is at the other end.
func peerUser(conn *net.UnixConn) (uid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	if controlErr := raw.Control(func(fd uintptr) { uid, err = socketPeerUser(int(fd)) }); controlErr != nil {
		return 0, controlErr
	}
	return uid, err
}

package identity

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/shar-mesh/shar/internal/text/textfile"
)

const maxFileBytes = 16 << 10

// readPrivate reads a small file that only its owner may read or write.
func readPrivate(path, what string) ([]byte, error) {
	f, err := os.Open(path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("the user %s has no permission to read the %s %s: run with sudo or, for a service, run 'sudo chown %[1]s %[3]s'", userName(), what, path)
	case err != nil:
		return nil, fmt.Errorf("cannot read the %s (%w): check the path", what, err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the %s (%w): check the path", what, err)
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is too large to be the %s: check the path", path, what)
	}
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.Mode().IsRegular() && info.Mode().Perm()&0o077 != 0 {
		return nil, fmt.Errorf("the %s is open to other users (mode %04o): run 'chmod 600 %s'", what, info.Mode().Perm(), path)
	}
	return data, nil
}

// ReadPrivate is readPrivate for a file that an editor may have saved.
func ReadPrivate(path, what string) (string, error) {
	data, err := readPrivate(path, what)
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func userName() string {
	if u, err := user.Current(); err == nil {
		return u.Username
	}
	return strconv.Itoa(os.Getuid())
}

// WriteState replaces a private file in the state directory. After a crash or
// an error the file holds either what it held before or all of data.
func WriteState(path string, data []byte) error {
	if err := ReplaceFile(path, data); err != nil {
		return explainWrite(filepath.Dir(path), err)
	}
	return nil
}

// ReplaceFile is WriteState for a private file anywhere.
func ReplaceFile(path string, data []byte) error { return writeAside(path, data, os.Rename) }

// CreateFile is as atomic as WriteState, but fails if the file exists.
func CreateFile(path string, data []byte) error { return writeAside(path, data, os.Link) }

// writeAside writes a temporary file, and publishes it once it is on disk.
func writeAside(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	adopt(f, dir)
	if _, err := f.Write(data); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // Not every file system can sync a directory.
		d.Close()
	}
	return nil
}

// adopt gives what root writes in a private directory to that directory's owner,
// so that one command under sudo does not lock the service, or the user, out.
func adopt(f *os.File, dir string) {
	if info, err := os.Stat(dir); err == nil && os.Geteuid() == 0 && info.Mode().Perm()&0o077 == 0 {
		owner := info.Sys().(*syscall.Stat_t)
		_ = f.Chown(int(owner.Uid), int(owner.Gid)) // Not every file system has owners.
	}
}

func explainWrite(dir string, err error) error {
	switch {
	case errors.Is(err, syscall.EROFS):
		return fmt.Errorf("the state directory %s is read-only: choose a writable one with --state-dir", dir)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("the disk that holds the state directory %s is full: free some space, or choose another with --state-dir", dir)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("no permission to write in the state directory %s: run with sudo, or choose another with --state-dir", dir)
	}
	return fmt.Errorf("cannot write in the state directory (%w): choose another with --state-dir", err)
}

//go:build !linux

package traffic

import (
	"errors"
	"syscall"
)

func setCongestion(syscall.RawConn, string) error { return errors.ErrUnsupported }

package netstack

import (
	"errors"
	"net"
	"os"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// systemErrors gives gVisor's errors the values that programs test for. It goes by
// their text, because gVisor's adapters keep nothing else.
var systemErrors = map[string]error{
	new(tcpip.ErrConnectionRefused).String():  syscall.ECONNREFUSED,
	new(tcpip.ErrConnectionReset).String():    syscall.ECONNRESET,
	new(tcpip.ErrConnectionAborted).String():  syscall.ECONNABORTED,
	new(tcpip.ErrClosedForSend).String():      syscall.EPIPE,
	new(tcpip.ErrHostUnreachable).String():    syscall.EHOSTUNREACH,
	new(tcpip.ErrNetworkUnreachable).String(): syscall.ENETUNREACH,
	new(tcpip.ErrTimeout).String():            syscall.ETIMEDOUT,
	new(tcpip.ErrPortInUse).String():          syscall.EADDRINUSE,
	new(tcpip.ErrBadLocalAddress).String():    syscall.EADDRNOTAVAIL,
	new(tcpip.ErrMessageTooLong).String():     syscall.EMSGSIZE,
	os.ErrDeadlineExceeded.Error():            os.ErrDeadlineExceeded,
}

func asError(err tcpip.Error) error {
	if err == nil {
		return nil
	}
	if known := systemErrors[err.String()]; known != nil {
		return known
	}
	return errors.New(err.String())
}

// translate makes the error of a read or a write like that of package net.
func translate(op string, err error, closed bool) error {
	failure, ok := err.(*net.OpError) //nolint:errorlint // The adapters never wrap it.
	switch {
	case err != nil && closed:
		return &net.OpError{Op: op, Err: net.ErrClosed}
	case ok && systemErrors[failure.Err.Error()] != nil:
		failure.Err = systemErrors[failure.Err.Error()]
	}
	return err
}

package testenv

import (
	"net"
	"testing"
)

// FreeUDPPort returns a port that was free a moment ago.
func FreeUDPPort(tb testing.TB) int {
	tb.Helper()
	conn, err := net.ListenUDP("udp", nil)
	Check(tb, err)
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).Port
}

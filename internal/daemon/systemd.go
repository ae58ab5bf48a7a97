package daemon

import (
	"net"
	"os"
	"time"
)

// notifySystemd tells a service manager how the daemon stands, as sd_notify(3)
// does. A manager that is not told gives up by itself, so errors are ignored.
func notifySystemd(state string) {
	path := os.Getenv("NOTIFY_SOCKET")
	if path == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Net: "unixgram", Name: path})
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = conn.Write([]byte(state))
}

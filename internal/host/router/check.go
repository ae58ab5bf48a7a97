package router

import (
	"context"
	"net"
	"time"
)

const (
	checkEvery   = 5 * time.Second
	recheckAfter = time.Second
	checkTimeout = 2 * time.Second
)

// Check connects to a TCP port through the uplink until the context ends. It
// reports each success, and each failure that follows another.
func Check(ctx context.Context, uplink, target string, report func(error)) {
	dialer := net.Dialer{Timeout: checkTimeout, Control: bindTo(uplink)}
	for failed := false; ; {
		conn, err := dialer.DialContext(ctx, "tcp", target)
		wait := recheckAfter
		if err == nil {
			conn.Close()
			wait = checkEvery
		}
		if ctx.Err() == nil && (err == nil || failed) {
			report(err)
		}
		failed = err != nil
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
	}
}

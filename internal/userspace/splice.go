package userspace

import (
	"context"
	"io"
	"net"
	"sync"

	"github.com/shar-mesh/shar/internal/admin/control"
)

// splice copies both ways until both have ended, and closes the connections. The end
// of one direction is passed on alone. An error, or the context's end, resets both,
// so that neither side takes a stream that was cut short for a whole one.
func splice(ctx context.Context, a, b net.Conn) {
	fail := sync.OnceFunc(func() { abort(a); abort(b) })
	defer context.AfterFunc(ctx, fail)()
	pass := func(to, from net.Conn) {
		if _, err := io.Copy(to, from); err != nil {
			fail()
			return
		}
		_ = to.(control.Stream).CloseWrite() // The other direction sees any fault.
	}
	var running sync.WaitGroup
	running.Go(func() { pass(a, b) })
	pass(b, a)
	running.Wait()
	a.Close()
	b.Close()
}

// abort closes a connection, with a reset if it is TCP.
func abort(conn net.Conn) {
	if tcp, ok := conn.(interface{ SetLinger(seconds int) error }); ok {
		_ = tcp.SetLinger(0) // It fails only if the connection is closed already.
	}
	conn.Close()
}

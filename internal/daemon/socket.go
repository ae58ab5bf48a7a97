package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/shar-mesh/shar/internal/admin/control"
)

// serveControl answers on the control socket until the context ends. If someone
// deletes the socket, it is made again when the loop next wakes.
func (d *Daemon) serveControl(ctx context.Context, server *control.Server) {
	for {
		served := make(chan struct{})
		go func() {
			defer close(served)
			server.Serve(ctx, handler{d})
		}()
		d.awaitSocketGone(ctx)
		server.Close()
		<-served
		for server = nil; server == nil; d.awaitSocketGone(ctx) {
			if ctx.Err() != nil {
				return
			}
			if server, _ = control.Listen(d.cfg.Socket); server != nil { // A failure is tried again.
				d.log.Info("the control socket was deleted, and has been made again")
				break
			}
		}
	}
}

func (d *Daemon) awaitSocketGone(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.awake:
			if _, err := os.Lstat(d.cfg.Socket); errors.Is(err, fs.ErrNotExist) {
				return
			}
		}
	}
}

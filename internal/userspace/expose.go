package userspace

import (
	"context"
	"fmt"
	"log/slog"
	"net"

	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// exposure is one --expose.
type exposure struct {
	config.Exposure
	listener net.Listener
	log      *slog.Logger
	warnings warnings.Current
}

func (e *exposure) serve(ctx context.Context, mesh net.Conn) {
	service, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", e.Target)
	if err != nil {
		if ctx.Err() == nil {
			e.warnings.Set(e.log, []string{fmt.Sprintf("mesh port %d is exposed, but its last caller was not served (%v): start the service, or check --expose", e.Port, err)})
		}
		abort(mesh)
		return
	}
	e.warnings.Set(e.log, nil)
	splice(ctx, mesh, service)
}

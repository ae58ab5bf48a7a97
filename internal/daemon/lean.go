//go:build lean

package daemon

import (
	"context"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/version"
)

// The lean build has neither memberlist nor an HTTP server. Its config refuses
// --group and --metrics, so there is nothing for these to do.

type (
	membership   struct{} //nolint:unused // It is the type of a field that only the full build reads.
	groupNetwork interface{}
)

func (*services) runGroup(context.Context) {}

func (handler) Members(context.Context) ([]control.Member, error) {
	return nil, version.LeftOut("groups")
}

func (*Daemon) listenForScrapes() error { return nil }

func (*Daemon) serveMetrics(context.Context) {}

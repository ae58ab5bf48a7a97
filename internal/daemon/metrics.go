//go:build !lean

package daemon

import (
	"context"

	"github.com/shar-mesh/shar/internal/admin/metrics"
	"github.com/shar-mesh/shar/internal/admin/web"
)

// listenForScrapes claims the address of --metrics, if there is one.
func (d *Daemon) listenForScrapes() (err error) {
	if d.cfg.Metrics != "" {
		d.scrapes, err = web.Listen("--metrics", d.cfg.Metrics)
	}
	return err
}

func (d *Daemon) serveMetrics(ctx context.Context) {
	if d.scrapes == nil {
		return
	}
	if err := web.Serve(ctx, d.scrapes, metrics.Handler(handler{d})); err != nil {
		d.log.Error("metrics are no longer served", "error", err)
	}
}

package daemon

import (
	"context"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/host/wifi"
	"github.com/shar-mesh/shar/internal/node"
)

// radios is the daemon's Wi-Fi: the cards that it has taken for --adhoc, and the
// statistics of every wireless interface, whoever set it up.
type radios struct {
	joined []*wifi.Joined
	meter  wifi.Meter
	cancel context.CancelFunc
	node   atomic.Pointer[node.Node] // nil while the cards are being joined
}

func (d *Daemon) joinRadios() error {
	ctx, cancel := context.WithCancel(context.Background())
	d.radios.cancel = cancel
	greet := func() {
		if n := d.radios.node.Load(); n != nil { // A node that starts later greets anyway.
			n.Greet(ctx)
		}
	}
	for _, r := range d.cfg.Radios {
		j, err := wifi.Join(r.Interface, wifi.CellFor(d.cfg.Mesh, wifi.Mode(r.Mode), r.Channel),
			wifi.Options{StateDir: d.cfg.StateDir, Take: d.cfg.Take, Log: d.log, Met: greet})
		if err != nil {
			return err
		}
		d.radios.joined = append(d.radios.joined, j)
	}
	return nil
}

func (d *Daemon) leaveRadios() {
	for _, j := range d.radios.joined {
		d.radios.cancel()
		if err := j.Close(); err != nil {
			d.log.Warn("a Wi-Fi card is not back as it was", "reason", err)
		}
	}
}

func (r *radios) warnings() (list []string) {
	for _, j := range r.joined {
		list = append(list, j.Warnings()...)
	}
	return list
}

func (r *radios) read(a link.Addr) link.Radio { return r.meter.Radio(a.Interface, a.To.Addr()) }

// readRadios brings signals and bit rates up to date, since nothing reads those of
// an idle link. It waits for the kernel, so the loop must not call it.
func (d *Daemon) readRadios(neighbors []link.Neighbor) {
	for _, in := range d.conn.Interfaces() {
		if !in.Wireless {
			continue
		}
		d.radios.meter.Refresh(in.Index)
		for _, n := range neighbors {
			for i, p := range n.Paths {
				if p.Addr.Interface == in.Index {
					n.Paths[i].Radio = d.radios.meter.Radio(in.Index, p.Addr.To.Addr())
				}
			}
		}
	}
}

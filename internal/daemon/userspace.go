package daemon

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/node"
)

// Userspace takes the place of the TUN device and of the kernel's TCP/IP.
// Package userspace has one. The daemon does not import it, so that a build can leave it out.
type Userspace interface {
	node.Device
	groupNetwork
	Connect(ctx context.Context, node string, port uint16) (control.Carry, error)
	// Start carries connections until the context ends. Drain then waits for their last packets.
	Start(ctx context.Context)
	Drain()
	Warnings() []string
	Close()
}

// Finder turns a name, an ID or a mesh address into a node.
type Finder func(ctx context.Context, host string) (shar.ID, error)

// OpenUserspace is set by a program that supports --userspace, before it calls Open.
var OpenUserspace func(cfg *config.Config, id shar.ID, find Finder, log *slog.Logger) (Userspace, error)

func (d *Daemon) openUserspace(id shar.ID) (err error) {
	if OpenUserspace == nil {
		return errors.New("this build of shard has no --userspace: use the full one")
	}
	find := func(ctx context.Context, host string) (shar.ID, error) {
		return d.services.Load().names.Find(ctx, host)
	}
	d.userspace, err = OpenUserspace(d.cfg, id, find, d.log)
	return err
}

// drain is node.Options.Drain.
func (d *Daemon) drain() {
	if d.userspace != nil {
		d.userspace.Drain()
	}
}

func (h handler) Address(ctx context.Context, target string) (netip.Addr, error) {
	if h.userspace != nil {
		return netip.Addr{}, nil
	}
	id, err := h.services.Load().names.Find(ctx, target)
	return h.cfg.Plan.Toward(h.node.ID(), id), err
}

func (h handler) Connect(ctx context.Context, target string, port uint16) (control.Carry, error) {
	return h.userspace.Connect(ctx, target, port)
}

// Package daemon is `shard run`: it opens the device, the UDP port and the control
// socket, runs a node between them with its services, and looks after the process.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/host/hotspot"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/host/wake"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/keystore/trust"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/guests"
	"github.com/shar-mesh/shar/internal/version"
	"github.com/shar-mesh/shar/tun"
)

// Daemon is a node with all that it has on the host.
type Daemon struct {
	cfg     *config.Config
	log     *slog.Logger
	node    *node.Node
	server  *control.Server
	scrapes net.Listener // nil without --metrics
	conn    *underlay.Conn
	// One of device and userspace is nil.
	device    *tun.Device
	userspace Userspace
	sleep     *wake.Watcher
	routes    *netwatch.Watcher // nil if there are no peers
	radios    radios
	guests    *guests.Server   // nil without --guests
	hotspot   *hotspot.Hotspot // nil without --hotspot
	awake     chan struct{}    // signalled when the loop runs, so that chores cause no wake-up of their own
	services  atomic.Pointer[services]

	// The rest belongs to the node's loop.
	trust        *trust.Trust
	aboutKeyFile []string
	memory       memory
	holdings     holdings
	awakeAt      time.Duration
}

// Check does what can be done of a start without changing the host: it reads the
// keys and the certificate, and holds that against the identity. It returns what it
// read, and any warnings, as lines with no secret.
func Check(cfg *config.Config) ([]string, error) {
	t, err := loadTrust(cfg)
	if err != nil {
		return nil, err
	}
	if _, err := readHotspot(cfg); err != nil {
		return nil, err
	}
	if t.Credentials == nil {
		return describeTrust(t, cfg), nil
	}
	self, err := identity.Read(cfg.StateDir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, t.OtherKeyError()
	case err != nil:
		return nil, err
	}
	return describeTrust(t, cfg), t.Adopt(self)
}

// Open claims the control socket, the port and the device. If it fails, it leaves
// none of them behind.
func Open(cfg *config.Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{cfg: cfg, log: log, awake: make(chan struct{}, 1)}
	if err := d.open(); err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) open() (err error) {
	cfg := d.cfg
	if d.trust, err = loadTrust(cfg); err != nil {
		return err
	}
	d.logKeyWarnings()
	if cfg.Userspace {
		_ = os.MkdirAll(filepath.Dir(cfg.Socket), 0o700) // It is private, unlike the system's. Listen reports a failure.
	}
	// The socket comes first, because it tells best that a daemon is running.
	if d.server, err = control.Listen(cfg.Socket); err != nil {
		return err
	}
	if err := underlay.CheckPort(uint16(cfg.Port)); err != nil {
		return err
	}
	self, err := identity.Open(cfg.StateDir)
	if err != nil {
		return err
	}
	if err := d.trust.Adopt(self); err != nil {
		return err
	}
	opts := node.Options{
		ID: cfg.ID, Name: cfg.Name, Mesh: cfg.Mesh, Fanout: cfg.Fanout, Plan: cfg.Plan, Peers: cfg.Peers,
		AcceptPeers: cfg.AcceptPeers, Bond: cfg.Bond, OwnStack: cfg.Userspace, Log: d.log, Identity: self, StateDir: cfg.StateDir,
		Keys: d.trust.Secrets(), Credentials: d.trust.Credentials, Revocations: d.trust.Revocations,
		StoreRevocations: d.trust.StoreRevocations, Services: d.newServices, Radio: d.radios.read, Upkeep: d.upkeep, Drain: d.drain,
	}
	id := opts.FirstID()
	device, err := d.openDevice(id)
	if err != nil {
		return err
	}
	if err = d.joinRadios(); err != nil {
		return err
	}
	if err = d.openGuests(); err != nil {
		return err
	}
	d.conn, err = underlay.Open(underlay.Config{
		Port: uint16(cfg.Port), Interfaces: cfg.Interfaces, Device: d.deviceName(), ID: id, Offload: cfg.Offload,
		AddsNoAddress: cfg.Userspace, Logger: d.log,
	})
	if err != nil {
		return err
	}
	if err = d.listenForScrapes(); err != nil {
		return err
	}
	if d.sleep, err = wake.Watch(); err != nil {
		return err
	}
	opts.Resumed = d.sleep.C
	if d.node, err = node.New(opts, device, d.conn); err != nil {
		return d.trust.RevocationsError(err)
	}
	d.radios.node.Store(d.node)
	if len(cfg.Peers) > 0 {
		if d.routes, err = netwatch.Open(true); err != nil {
			return err
		}
		d.routes.Start(func() error { d.node.RecheckPeers(); return nil })
	}
	return nil
}

func (d *Daemon) close() {
	if d.routes != nil {
		d.routes.Close()
	}
	if d.scrapes != nil {
		d.scrapes.Close()
	}
	if d.sleep != nil {
		d.sleep.Close()
	}
	if d.conn != nil {
		d.conn.Close()
	}
	d.closeGuests()
	d.leaveRadios()
	if d.device != nil {
		d.device.Close()
	}
	if d.userspace != nil {
		d.userspace.Close()
	}
	if d.server != nil {
		d.server.Close()
	}
}

// Run serves until the context ends. Then it says goodbye to the neighbours, and
// takes everything that Open made off the host.
// Each signal on reload has the key file read again.
func (d *Daemon) Run(ctx context.Context, reload <-chan os.Signal) {
	tuneRuntime()
	id := d.node.ID()
	d.log.Info("started", "id", id, "addresses", d.cfg.Plan.DeviceAddresses(id), "device", cmp.Or(d.deviceName(), "none"),
		"trust", d.node.Station().Mode().String(), "version", version.String())

	var running sync.WaitGroup
	running.Go(func() { d.serveControl(ctx, d.server) })
	running.Go(func() { d.serveMetrics(ctx) })
	running.Go(func() {
		for ctx.Err() == nil {
			select {
			case <-reload:
				d.reloadKeys(ctx)
			case <-ctx.Done():
			}
		}
	})
	if d.userspace != nil {
		d.userspace.Start(ctx)
	}
	notifySystemd("READY=1")
	d.node.Run(ctx)
	notifySystemd("STOPPING=1")
	d.close()
	d.node.Wait()
	running.Wait()
}

// upkeep does the process's chores while the node's loop is awake anyway.
func (d *Daemon) upkeep(now time.Duration) time.Duration {
	if now-d.awakeAt >= time.Second {
		d.awakeAt = now
		select {
		case d.awake <- struct{}{}:
		default:
		}
	}
	return d.memory.tend(now)
}

// warnings is for the node's loop.
func (d *Daemon) warnings(now time.Duration) []string {
	host := slices.Concat(d.aboutKeyFile, d.trust.Warnings(), d.deviceWarnings(), d.radios.warnings(), d.conn.Warnings(), d.guestWarnings())
	return d.node.Warnings(now, host, d.services.Load().warnings())
}

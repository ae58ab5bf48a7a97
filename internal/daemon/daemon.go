// Package daemon runs a station on a real host: it joins the station to the TUN
// device, the UDP port, the clock and the control socket.
//
// One goroutine, the loop, owns the station. Packets never wait for it. They
// take one of two ways, each on a goroutine of its own:
//
//	outbound.go: device, resolve, seal, socket
//	inbound.go:  socket, check, then device or socket
//
// What those two cannot finish goes to the loop over the bounded queues of
// inbox.go. Everything else reaches the station through Daemon.ask.
package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/host/wake"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/version"
	"github.com/shar-mesh/shar/tun"
)

// Daemon is one node of the mesh.
type Daemon struct {
	cfg      *config.Config
	log      *slog.Logger
	started  time.Time
	identity *identity.Identity
	server   *control.Server
	scrapes  net.Listener // nil without --metrics
	conn     *underlay.Conn
	device   *tun.Device
	sleep    *wake.Watcher
	peers    *peers
	radios   radios
	inbox    inbox
	unstored chan [][]byte // revocations on their way to the disk
	awake    chan struct{} // the loop has run, so there is no harm in waking others
	stopped  chan struct{} // closed once the loop has ended

	// The loop swaps these, and any goroutine reads them.
	current  atomic.Pointer[station.Station] // only Plane and Links.Inbound
	owners   atomic.Pointer[owners]
	services atomic.Pointer[services]
	// tally counts what is dropped away from the data path's workers.
	tally tally.Counters

	// The rest belongs to the loop.
	station    *station.Station
	host       *host
	trust      trust
	interfaces map[int]underlay.Interface
	past       tally.Totals // of the stations before this one
	notices    notices
	redrawAt   time.Duration
	memory     memory
}

// Check does what can be done of a start without changing the host: it reads the
// keys and the certificate, and holds that against the identity. It returns what it
// read, and any warnings, as lines with no secret.
func Check(cfg *config.Config) ([]string, error) {
	t, err := loadTrust(cfg)
	if err != nil {
		return nil, err
	}
	if t.credentials == nil {
		return t.describe(cfg), nil
	}
	node, err := identity.Read(cfg.StateDir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errOtherKey(cfg)
	case err != nil:
		return nil, err
	}
	return t.describe(cfg), t.adopt(cfg, node)
}

// Open claims the control socket, the port and the device. If it fails, it leaves
// none of them behind.
func Open(cfg *config.Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{
		cfg: cfg, log: log, started: time.Now(), awake: make(chan struct{}, 1), stopped: make(chan struct{}),
		unstored: make(chan [][]byte, 1), interfaces: map[int]underlay.Interface{},
	}
	d.inbox.init()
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
	// The socket comes first, because it tells best that a daemon is running.
	if d.server, err = control.Listen(cfg.Socket); err != nil {
		return err
	}
	if err := underlay.CheckPort(uint16(cfg.Port)); err != nil {
		return err
	}
	if err := router.Sweep(); err != nil {
		d.log.Warn(err.Error())
	}
	if d.identity, err = identity.Open(cfg.StateDir); err != nil {
		return err
	}
	if err := d.trust.adopt(cfg, d.identity); err != nil {
		return err
	}
	id := cfg.ID
	if id == 0 {
		id = d.identity.ID(cfg.Plan.MaxIPv4ID())
	}
	d.device, err = tun.Open(tun.Config{
		Name: cfg.Device, MTU: cfg.MTU, Addresses: cfg.Plan.DeviceAddresses(id), Offload: cfg.Offload,
		Headroom: plane.MaxHeadroom, Tailroom: plane.Tailroom, Logger: d.log,
	})
	if err != nil {
		return err
	}
	if err = d.joinRadios(); err != nil {
		return err
	}
	d.conn, err = underlay.Open(underlay.Config{
		Port: uint16(cfg.Port), Interfaces: cfg.Interfaces, Device: d.device.Name(), ID: id, Offload: cfg.Offload, Logger: d.log,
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
	if d.peers, err = newPeers(d); err != nil {
		return err
	}
	d.host = newHost(d)
	d.startStation(id)
	if err := d.station.Revoke(d.now(), d.trust.revocations...); err != nil {
		return fmt.Errorf("%s: %w: delete it to learn the revocations from the neighbors", d.trust.revocationsPath, err)
	}
	if d.station.Revoked() {
		d.log.Warn(control.RevokedWarning)
	}
	return nil
}

func (d *Daemon) close() {
	if d.peers != nil {
		d.peers.close()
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
	d.leaveRadios()
	if d.device != nil {
		d.device.Close()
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
	id := d.station.Self().ID
	d.log.Info("started", "id", id, "addresses", d.cfg.Plan.DeviceAddresses(id), "device", d.device.Name(),
		"trust", d.station.Mode().String(), "version", version.String())

	var running sync.WaitGroup
	running.Go(newOutbound(d).run)
	data := newInbound(d)
	for _, r := range d.conn.Receivers() {
		running.Go(func() { d.receive(r, data) })
	}
	running.Go(func() { d.peers.follow(ctx) })
	running.Go(func() { d.storeRevocations(ctx) })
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
	notifySystemd("READY=1")

	serving, served := context.WithCancel(context.WithoutCancel(ctx))
	running.Go(func() { d.runServices(ctx); served() })
	d.loop(serving)

	notifySystemd("STOPPING=1")
	d.station.Links.Stop()
	close(d.stopped)
	close(d.unstored)
	d.close()
	running.Wait()
}

// now is the station's time. It is monotonic, so the date does not matter.
func (d *Daemon) now() time.Duration { return time.Since(d.started) + 1 }

// startStation begins a new life, in place of the last one if there was one.
func (d *Daemon) startStation(id shar.ID) {
	if d.station != nil {
		d.station.Links.Stop()
		d.past.Add(d.station.Totals())
	}
	now := d.now()
	cfg := station.Config{
		ID: id, Name: d.cfg.Name, Mesh: d.cfg.Mesh, Fanout: d.cfg.Fanout, Keys: d.trust.keys.secrets(),
		Credentials: d.trust.credentials, Host: d.host, Log: d.log, OnDuplicateID: d.onDuplicateID, OnRevoked: d.onRevoked,
		OnOverslept: d.onResumed, Bond: d.cfg.Bond, Entropy: rand.Reader, CloneKey: d.identity.CloneKey(),
	}
	rand.Read(cfg.Seed[:])
	above := newServices(d, id)
	cfg.OnChanged = above.onChanged
	d.station = station.New(now, cfg)
	above.station = d.station
	if old := d.services.Swap(above); old != nil {
		old.end()
	}
	for _, in := range d.interfaces {
		d.station.Links.SetInterface(now, linkInterface(in))
	}
	d.station.Links.SetPeers(now, d.peers.greeted)
	d.owners.Store(&owners{plan: d.cfg.Plan, self: id})
	d.current.Store(d.station)
}

func linkInterface(in underlay.Interface) link.Interface {
	return link.Interface{Index: in.Index, MTU: in.MTU, Wireless: in.Wireless}
}

func (d *Daemon) totals() tally.Totals {
	t := d.station.Totals()
	t.Add(d.past)
	t.Include(&d.tally)
	return t
}

// Package tun is the mesh's network device: it carries IP packets between the
// host and the daemon, and keeps its addresses and routes in place.
//
// On Linux the kernel hands over TCP in packets of up to 64 KiB, and takes it
// back the same way. Callers only ever see packets that fit the MTU, in buffers
// of their own, and nothing is allocated per packet. On macOS, and where offload
// is off or refused, packets cross one at a time through water.
package tun

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/ip/offload"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// ReadSize is the length of the buffer that Read needs.
const ReadSize = 68 << 10

const (
	minMTU  = 1280 // the least that IPv6 allows
	maxMTU  = 9000
	maxRoom = 512
)

// Config describes a device.
type Config struct {
	// Name is the device's name. On macOS the system picks one unless it is utunN.
	Name string
	// MTU is from 1280 to 9000.
	MTU int
	// Addresses are the host's own, each with the length of the prefix that is
	// routed to the device.
	Addresses []netip.Prefix
	// Offload asks for TCP segmentation offload, where the system has it.
	Offload bool
	// Headroom is the most that Burst.Split will be asked to leave free before
	// each packet, and Tailroom what it leaves after. Each is at most 512.
	Headroom, Tailroom int
	// Logger, if set, is told each warning when it first appears.
	Logger *slog.Logger
}

// Device is an open TUN device. One goroutine at a time may call Read. The
// other methods are safe for concurrent use.
type Device struct {
	config   Config // never changes after Open
	port     atomic.Pointer[port]
	watcher  *netwatch.Watcher
	warnings warnings.Current

	mu        sync.Mutex
	closed    bool
	addresses managed
	routes    managed // wanted holds only those given to SetRoutes
}

// port is one incarnation of the device. If someone deletes the device, a new
// port takes its place.
type port struct {
	driver
	name      string
	index     int
	offloaded bool
	broken    atomic.Bool   // a read has failed
	retired   chan struct{} // closed once the port is replaced, or the device closed
}

// driver is a way of moving packets: offloadDriver or waterDriver.
type driver interface {
	// read gives a size of 0 or less if what it read was unusable.
	read(buf []byte) (header [offload.HeaderLen]byte, size int, err error)
	newWriter() func(packets [][]byte) (int, error)
	Close() error
}

// Open makes the device and sets it up. Until Close, whatever others do to the
// device, its addresses or its routes is undone.
func Open(config Config) (*Device, error) {
	if config.MTU < minMTU || config.MTU > maxMTU {
		return nil, fmt.Errorf("an MTU of %d is out of range: use %d to %d", config.MTU, minMTU, maxMTU)
	}
	if min(config.Headroom, config.Tailroom) < 0 || max(config.Headroom, config.Tailroom) > maxRoom {
		return nil, fmt.Errorf("headroom and tailroom must be from 0 to %d bytes", maxRoom)
	}
	p, err := openPort(config)
	if err != nil {
		return nil, err
	}
	d := &Device{config: config, addresses: managed{wanted: slices.Clone(config.Addresses)}}
	d.config.Name = p.name
	d.port.Store(p)
	if d.watcher, err = netwatch.Open(true); err != nil {
		p.Close()
		return nil, err
	}
	if err := d.reconcile(); err != nil {
		d.Close()
		return nil, err
	}
	d.watcher.Start(d.reconcile)
	return d, nil
}

// Name is the device's name on the host.
func (d *Device) Name() string { return d.config.Name }

// Warnings lists what keeps the device from being as it was configured.
func (d *Device) Warnings() []string { return d.warnings.List() }

// SetAddresses replaces the addresses given to Open.
func (d *Device) SetAddresses(addresses []netip.Prefix) error { return d.want(&d.addresses, addresses) }

// SetRoutes replaces the prefixes that are routed to the device besides those
// of its addresses. A route of the host's own to the same prefix wins.
func (d *Device) SetRoutes(routes []netip.Prefix) error { return d.want(&d.routes, routes) }

func (d *Device) want(set *managed, prefixes []netip.Prefix) error {
	d.mu.Lock()
	set.wanted = slices.Clone(prefixes)
	d.mu.Unlock()
	return d.reconcile()
}

// Close removes the device, with its addresses and routes, and ends a Read.
func (d *Device) Close() error {
	d.watcher.Close()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	p := d.port.Load()
	close(p.retired)
	if err := p.Close(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

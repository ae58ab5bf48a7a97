// Package underlay is the UDP side of the daemon: one port, on which hellos are
// multicast on the named interfaces, and everything else goes to one neighbour.
//
// It knows one thing about the wire format: a data datagram has the top bit of
// its first byte set, and a control datagram has it clear. On Linux the two kinds
// have a socket each, so a flood of data neither delays nor drops control.
package underlay

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/ip/udp"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// DefaultPort is "SH" in hexadecimal ASCII, read as decimal.
const DefaultPort = 5348

// The groups that hellos go to. No router forwards either.
var (
	group6 = netip.AddrFrom16([16]byte{0xff, 0x02, 14: 0x53, 15: 0x48})
	group4 = netip.AddrFrom4([4]byte{224, 0, 0, 183})
)

// Config describes the underlay.
type Config struct {
	// Port is the UDP port. With 0 the system picks one.
	Port uint16
	// Interfaces are names, or patterns as in path.Match.
	Interfaces []string
	// Device names the mesh's own TUN device, over which the mesh never runs.
	Device string
	// ID picks the 169.254/16 address for an interface that needs one.
	ID shar.ID
	// Offload asks for UDP segmentation and receive offload, where there is any.
	Offload bool
	// AddsNoAddress leaves an interface with no address unused, and the host unchanged.
	AddsNoAddress bool
	// Logger, if set, is told each warning when it first appears.
	Logger *slog.Logger
}

type (
	// Endpoint is where a datagram comes from or goes to.
	Endpoint = udp.Endpoint
	// Message is what a Receiver reads.
	Message = udp.Message
	// Interface is a named interface that can carry the mesh.
	Interface = udp.Interface
	// Event tells of a change to an Interface.
	Event = udp.Event
	// Peer is the far end of a --peer link.
	Peer = udp.Peer
)

// sockets is a way of moving datagrams: fastSockets or portableSockets.
type sockets interface {
	io.Closer
	port() uint16
	// multicast returns the sockets that join groups. Either may be nil.
	multicast() (*ipv4.PacketConn, *ipv6.PacketConn)
	readers() []reader
	newWriter(control bool) writer
}

// Conn is the open port. Its methods are safe for concurrent use.
type Conn struct {
	config    Config
	sockets   sockets
	receivers []udp.Receiver
	table     atomic.Pointer[table]
	events    chan Event
	watcher   *netwatch.Watcher
	warnings  warnings.Current
	closed    chan struct{}
	closeOnce sync.Once

	// The watcher's goroutine owns this.
	temporary map[temporaryAddress]bool
}

// Open binds the port and starts to follow the interfaces. The caller must
// read Events, and run each of the Receivers.
func Open(config Config) (*Conn, error) { return open(config, listen) }

func open(config Config, listen func(Config) (sockets, error)) (*Conn, error) {
	if err := CheckPatterns(config.Interfaces, config.Device); err != nil {
		return nil, err
	}
	s, err := listen(config)
	if err != nil {
		return nil, explain(config.Port, err)
	}
	config.Port = s.port()
	c := &Conn{
		config: config, sockets: s, events: make(chan Event, 16), closed: make(chan struct{}),
		temporary: map[temporaryAddress]bool{},
	}
	c.table.Store(new(table))
	for _, r := range s.readers() {
		c.receivers = append(c.receivers, &Receiver{conn: c, reader: r})
	}
	if c.watcher, err = netwatch.Open(false); err != nil {
		s.Close()
		return nil, err
	}
	c.watcher.Poke()
	c.watcher.Start(c.scan)
	return c, nil
}

// CheckPort fails as Open would for want of the port, but changes nothing.
func CheckPort(port uint16) error {
	s, err := listen(Config{Port: port})
	if err != nil {
		return explain(port, err)
	}
	return s.Close()
}

func explain(port uint16, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("UDP port %d is in use: stop the program that has it, perhaps another shard, or give every node another --port", port)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("no privilege to use UDP port %d: run with sudo, or choose a --port above 1023", port)
	}
	return fmt.Errorf("cannot open UDP port %d: %w", port, err)
}

// Port is the UDP port in use.
func (c *Conn) Port() uint16 { return c.config.Port }

// Warnings says which of the named interfaces cannot be used, and why.
func (c *Conn) Warnings() []string { return c.warnings.List() }

// Close ends the Receivers, and takes back the addresses that it gave to
// interfaces. Send any goodbyes first.
func (c *Conn) Close() (err error) {
	c.closeOnce.Do(func() {
		close(c.closed)
		c.watcher.Close()
		err = c.sockets.Close()
		for temporary := range c.temporary {
			c.takeBack(temporary)
		}
	})
	return err
}

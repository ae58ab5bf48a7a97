// Package udp describes the socket that a node is given, and what crosses it.
// It does no I/O: package underlay has the system's socket.
package udp

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
)

// Socket is an open UDP port. Its methods are safe for concurrent use.
type Socket interface {
	Port() uint16
	// Receivers must each be read, by a goroutine of its own.
	Receivers() []Receiver
	NewDataSender() Sender
	// NewControlSender returns a Sender whose datagrams go ahead of data.
	NewControlSender() Sender
	// Events delivers changes of the named interfaces, starting with those usable now.
	Events() <-chan Event
	// Resolve returns the addresses of a peer that pass CheckRoute, best first.
	Resolve(ctx context.Context, peer Peer) ([]Endpoint, error)
	// CheckRoute fails if there is no route to an endpoint outside the mesh.
	CheckRoute(to Endpoint) error
}

// Receiver reads a socket.
type Receiver interface {
	// Receive waits for messages, which the caller may change in place until the
	// next call. It fails only once the socket is closed.
	Receive() ([]Message, error)
}

// Sender writes to a socket without waiting. Each goroutine needs its own.
type Sender interface {
	// Queue adds datagrams to the next Flush. They lie end to end in data, and all
	// but the last are stride bytes long.
	Queue(to Endpoint, data []byte, stride int)
	// Flush sends what is queued, and returns how many datagrams were dropped.
	Flush() (dropped int, err error)
	// Send sends one datagram, after any that are queued.
	Send(to Endpoint, datagram []byte) error
	// Multicast sends one datagram to every node on an interface.
	Multicast(index int, datagram []byte) error
}

// Endpoint is where a datagram comes from or goes to. It is comparable.
type Endpoint struct {
	// Interface is an interface's index. To send, 0 leaves it to the host's routes.
	Interface int
	// Address has no zone, and IPv4 is never mapped into IPv6.
	Address netip.AddrPort
	// Local is the address of ours that was called, and so the one to answer from. It
	// is zero for a multicast group, and for the one that Interface sends from anyway.
	Local netip.Addr
}

// Message is one datagram, or several from one sender laid end to end. All but
// the last are Stride bytes long. Data is never empty.
type Message struct {
	From   Endpoint
	To     netip.Addr // one of our addresses, or a hello group
	Data   []byte
	Stride int
	// Named is set if it came in on a usable, named interface. Anything else can
	// only belong to a --peer link.
	Named bool
}

// Datagrams yields the message's datagrams. Each has no capacity to spare.
func (m *Message) Datagrams() iter.Seq[[]byte] { return slices.Chunk(m.Data, m.Stride) }

// Interface is a named interface that can carry the mesh.
type Interface struct {
	Index    int
	Name     string
	MTU      int
	Wireless bool
	// The addresses that we send from. At least one is valid.
	IPv6, IPv4 netip.Addr
}

// Event tells that an interface has become usable, or has stopped being so. One
// that stays usable is reported again when anything else about it changes.
type Event struct {
	Interface
	Usable bool
}

// Peer is the far end of a --peer link.
type Peer struct {
	Host string
	Port uint16
}

func (p Peer) String() string {
	if strings.Contains(p.Host, ":") {
		return fmt.Sprintf("[%s]:%d", p.Host, p.Port)
	}
	return fmt.Sprintf("%s:%d", p.Host, p.Port)
}

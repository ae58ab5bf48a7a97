package underlay

import (
	"errors"
	"net/netip"

	"github.com/shar-mesh/shar/internal/ip/udp"
)

// ErrUnusable means that an interface has gone, or has no address to send from.
var ErrUnusable = errors.New("the interface is not usable")

// parcel is datagrams for one endpoint, laid end to end.
type parcel struct {
	to     Endpoint
	source netip.Addr // the zero Addr leaves it to the host
	data   []byte
	stride int
}

type writer interface {
	queue(parcel)
	flush() (dropped int, err error)
}

// Sender sends datagrams. Each goroutine needs its own, and on Linux Senders
// neither allocate nor wait for one another or for the network: a datagram that
// the socket has no room for is dropped.
type Sender struct {
	conn   *Conn
	writer writer
}

// NewDataSender returns a Sender for data.
func (c *Conn) NewDataSender() udp.Sender { return &Sender{c, c.sockets.newWriter(false)} }

// NewControlSender returns a Sender whose datagrams go ahead of data, in the
// host's queues and on the air.
func (c *Conn) NewControlSender() udp.Sender { return &Sender{c, c.sockets.newWriter(true)} }

// Queue adds datagrams to the next Flush. They lie end to end in data, and all
// but the last are stride bytes long. data must not change until Flush returns.
func (s *Sender) Queue(to Endpoint, data []byte, stride int) {
	if len(data) == 0 {
		return
	}
	if stride <= 0 || stride > len(data) {
		stride = len(data)
	}
	// A path is known by its address. Left to itself, the host might choose one
	// source for multicast and another for unicast.
	p := parcel{to: to, data: data, stride: stride}
	t := s.conn.table.Load()
	if to.Local.IsValid() && t.own[to.Local] {
		p.source = to.Local
	} else if in := t.usable[to.Interface]; in != nil {
		switch a := to.Address.Addr(); {
		case a.Is4():
			p.source = in.IPv4
		case a.IsLinkLocalUnicast() || a.IsMulticast():
			p.source = in.IPv6
		}
	}
	s.writer.queue(p)
}

// Flush sends what is queued, in as few system calls as it can. One failure does
// not stop the rest: it returns how many datagrams were dropped, and the last cause.
func (s *Sender) Flush() (dropped int, err error) { return s.writer.flush() }

// Send sends one datagram, after any that are queued.
func (s *Sender) Send(to Endpoint, datagram []byte) error {
	s.Queue(to, datagram, len(datagram))
	_, err := s.Flush()
	return err
}

// Multicast sends one datagram to every node on a usable interface: by IPv6, by
// IPv4 where IPv6 is off, and by both once a node without IPv6 has been heard.
func (s *Sender) Multicast(index int, datagram []byte) error {
	in := s.conn.table.Load().usable[index]
	if in == nil {
		return ErrUnusable
	}
	if in.IPv6.IsValid() {
		s.Queue(Endpoint{Interface: index, Address: netip.AddrPortFrom(group6, s.conn.Port())}, datagram, 0)
	}
	if in.IPv4.IsValid() {
		s.Queue(Endpoint{Interface: index, Address: netip.AddrPortFrom(group4, s.conn.Port())}, datagram, 0)
	}
	_, err := s.Flush()
	return err
}

// Package stationtest runs a few stations in memory, on a virtual clock, for the tests
// that lie beside the protocol's code. It is their only caller of the data path.
package stationtest

import (
	"bytes"
	"log/slog"
	"net/netip"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	meshName, fanout = "test", 64
	theInterface     = 1
	delay            = 500 * time.Microsecond
)

// Mesh is open, and its stations share one medium.
type Mesh struct {
	Now time.Duration
	// Nodes has the station with the ID i+1 at i.
	Nodes []*Node
	// Passes, if set, is asked as each datagram arrives, also where there is no station.
	// It may keep the datagram.
	Passes func(from, to shar.ID, datagram []byte) bool

	air []frame
}

type frame struct {
	at       time.Duration
	from, to shar.ID
	datagram []byte
}

// Node is a station and its host.
type Node struct {
	*station.Station
	// Delivered has the packets that it has received.
	Delivered [][]byte

	mesh   *Mesh
	worker *plane.Worker
}

// New starts n stations. No time has passed yet.
func New(n int) *Mesh {
	m := &Mesh{Now: time.Second}
	for i := range n {
		node := &Node{mesh: m}
		node.Station = station.New(m.Now, station.Config{
			ID: shar.ID(i + 1), Mesh: meshName, Fanout: fanout, Seed: [32]byte{byte(i + 1)}, Host: (*host)(node), Log: slog.New(slog.DiscardHandler),
		})
		node.worker = node.Plane.NewWorker()
		node.Links.SetInterface(m.Now, link.Interface{Index: theInterface, MTU: 1500})
		m.Nodes = append(m.Nodes, node)
	}
	return m
}

// Pair returns stations 1 and 2, linked and with a session.
func Pair() (m *Mesh, a, b *Node) {
	m = New(2)
	a, b = m.Nodes[0], m.Nodes[1]
	m.Run(5 * time.Second)
	a.Send(2, Packet(0, 20))
	m.Run(time.Second)
	b.Delivered = nil
	return m, a, b
}

// Run advances the clock.
func (m *Mesh) Run(d time.Duration) {
	for end := m.Now + d; ; {
		for len(m.air) > 0 && m.air[0].at <= m.Now {
			f := m.air[0]
			m.air = m.air[1:]
			if (m.Passes == nil || m.Passes(f.from, f.to, f.datagram)) && int(f.to) <= len(m.Nodes) {
				m.Nodes[f.to-1].Receive(f.from, bytes.Clone(f.datagram))
			}
		}
		next := end
		for _, n := range m.Nodes {
			n.Tick(m.Now)
			next = pace.Earlier(next, n.Deadline())
		}
		if m.Now >= end {
			return
		}
		if len(m.air) > 0 {
			next = min(next, m.air[0].at)
		}
		m.Now = max(next, m.Now+1)
	}
}

// Receive takes a datagram from the address of an ID.
func (n *Node) Receive(from shar.ID, datagram []byte) {
	if !wire.IsData(datagram) {
		ip := netip.AddrFrom4([4]byte{192, 0, 2, 1})
		n.Links.Receive(n.mesh.Now, link.Addr{Interface: theInterface, To: netip.AddrPortFrom(ip, uint16(from))}, datagram)
		return
	}
	n.Publish()
	n.worker.Egress.Now = n.mesh.Now
	for r := n.worker.Receive(datagram, theInterface); r != nil; r = n.worker.More() {
		if r.Packet != nil {
			n.Delivered = append(n.Delivered, bytes.Clone(r.Packet))
		}
		if r.NextHop != nil {
			n.worker.Emit(r.NextHop, r.Datagram, (*host)(n).Transmit)
		}
		if r.Event.Kind != 0 {
			n.Handle(n.mesh.Now, r.Event)
		}
	}
}

// Send takes a packet from the host.
func (n *Node) Send(dst shar.ID, packet []byte) { n.Station.Send(n.mesh.Now, dst, packet) }

// SendPayload sends any payload in a new, authentic datagram, as a member can.
func (n *Node) SendPayload(kind wire.Payload, to *Node, payload []byte) {
	n.Publish()
	n.worker.Egress.Now = n.mesh.Now
	n.worker.SendPlain(kind, to.HID(), payload)
}

// Greet has the node hear a hello that names a station, from the address of an ID.
func (n *Node) Greet(from shar.ID, as shar.Station, seq uint64) {
	h := wire.Hello{MinVersion: wire.MinVersion, MaxVersion: wire.MaxVersion, From: as, Seq: seq, Next: time.Second, Mesh: meshName, Fanout: fanout}
	n.Receive(from, secure.New(meshName, fanout, nil, nil, nil).TagHello(new(wire.Writer).AppendHello(nil, &h), wire.HelloTagSize))
}

// Neighbors lists those that the node hears.
func (n *Node) Neighbors() []link.Neighbor { return n.Links.Neighbors(n.mesh.Now) }

// Packet returns an IP packet, as far as a station can tell, whose bytes follow from a number.
func Packet(number, size int) []byte {
	packet := make([]byte, size)
	for i := range packet {
		packet[i] = byte(number>>(8*(i%4)) + i/4)
	}
	return append([]byte{0x45}, packet[:size-1]...)
}

// Payload returns that of a data datagram of the given kind, or nil.
func Payload(kind wire.Payload, datagram []byte) []byte {
	if h := new(wire.Header); (datagram[0] == wire.DatagramData || wire.InStream(datagram[0])) && h.Parse(datagram) && h.Kind == kind {
		return datagram[h.Size():]
	}
	return nil
}

type host Node

func (h *host) Transmit(to link.Addr, datagram []byte) {
	m, from := h.mesh, h.Self().ID
	post := func(to shar.ID) { m.air = append(m.air, frame{m.Now + delay, from, to, bytes.Clone(datagram)}) }
	if to.To.IsValid() {
		post(shar.ID(to.To.Port()))
		return
	}
	for _, n := range m.Nodes {
		if n.Self().ID != from {
			post(n.Self().ID)
		}
	}
}

func (*host) Radio(link.Addr) link.Radio { return link.Radio{} }
func (*host) Wake()                      {}
func (*host) Undeliverable([]byte)       {}

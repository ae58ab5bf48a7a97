package world

import (
	"encoding/binary"
	"log/slog"
	"net/netip"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/spare"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/host/wifi"
)

const theInterface = 1

// SHAR returns the protocol that the daemon runs. Adjust, if set, changes each
// station's configuration before it starts.
func SHAR(fanout int, adjust func(place int, cfg *station.Config)) Protocol {
	return func(s Setup) Node {
		n := &sharNode{Setup: s}
		s.Port.Headers = 14 + 40 + 8 // Ethernet, IPv6 and UDP
		cfg := station.Config{ID: s.ID, Name: s.Name, Mesh: "shar", Fanout: fanout, Seed: s.Seed, Host: n, Log: slog.New(slog.DiscardHandler)}
		cfg.OnChanged = n.name.changed
		if adjust != nil {
			adjust(s.Port.Index(), &cfg)
		}
		n.station = station.New(s.Now, cfg)
		n.name.start(n.station, s.Name)
		n.worker = n.station.Plane.NewWorker()
		n.station.Links.SetInterface(s.Now, link.Interface{Index: theInterface, MTU: 1500, Wireless: s.Wireless})
		return n
	}
}

// sharNode stands where the daemon's sockets and device do.
type sharNode struct {
	Setup
	station *station.Station
	worker  *plane.Worker
	work    Work
	name    claimant
}

// addrOf gives each place an address that spells its index.
func addrOf(place int) link.Addr {
	var ip [4]byte
	binary.BigEndian.PutUint32(ip[:], uint32(place))
	return link.Addr{Interface: theInterface, To: netip.AddrPortFrom(netip.AddrFrom4(ip), 1)}
}

// PlaceOf returns the place that a station's address for a neighbour stands for.
func PlaceOf(a link.Addr) int {
	ip := a.To.Addr().As4()
	return int(binary.BigEndian.Uint32(ip[:]))
}

func (n *sharNode) Transmit(to link.Addr, datagram []byte) {
	if to.To.IsValid() {
		n.Port.Unicast(PlaceOf(to), datagram, wire.IsData(datagram))
	} else {
		n.Port.Broadcast(datagram)
	}
}

// Radio gives what a driver would know: the cost that the topology names, or under
// the radio model the airtime by its own count of attempts.
func (n *sharNode) Radio(to link.Addr) link.Radio {
	e := n.Port.Edge(PlaceOf(to))
	if e == nil || n.NoDriverStats {
		return link.Radio{}
	}
	if mbps, failing, ok := n.Port.Statistics(e); ok && e.Cost == 0 {
		return link.Radio{Airtime: wifi.Airtime(mbps, failing), BitrateMbps: mbps}
	}
	return link.Radio{Airtime: time.Duration(e.Cost * float64(link.CableCost*link.CostUnit))}
}

// Wake has nothing to do: a Tick follows every call.
func (n *sharNode) Wake() {}

func (n *sharNode) Undeliverable(packet []byte) { n.Setup.Undeliverable(packet) }

func (n *sharNode) Receive(now time.Duration, from int, frame []byte) {
	if !wire.IsData(frame) {
		n.station.Links.Receive(now, addrOf(from), frame)
		if len(frame) > 0 && frame[0] == wire.DatagramSealed { // which is never a broadcast
			spare.Put(frame)
		}
		return
	}
	n.station.Publish()
	n.worker.Egress.Now = now
	for r := n.worker.Receive(frame, theInterface); r != nil; r = n.worker.More() {
		switch {
		case r.Packet != nil:
			n.Deliver(r.Packet, r.Hops)
		case r.NextHop != nil:
			n.worker.Emit(r.NextHop, r.Datagram, n.Transmit)
		}
		if r.Event.Kind != 0 {
			n.station.Handle(now, r.Event)
		}
	}
}

func (n *sharNode) Send(now time.Duration, dst shar.ID, packet []byte) {
	n.station.Publish()
	n.worker.Egress.Now = now
	if flow := n.worker.Flow(dst); flow != nil {
		flow.Send(packet)
	} else {
		n.station.Send(now, dst, packet)
	}
}

func (n *sharNode) Tick(now time.Duration) time.Duration {
	n.name.tick(now)
	n.station.Tick(now)
	n.note(&n.work.Routing, tally.RoutingSent, tally.RoutingBytesSent, tally.RoutingReceived)
	n.note(&n.work.Location, tally.LocationSent, tally.LocationBytesSent, tally.LocationReceived)
	n.work.Changes = n.station.Count(tally.RoutingChanges)
	return n.name.deadline(now, n.station.Deadline())
}

func (n *sharNode) note(e *Effort, sent, bytes, received tally.Counter) {
	if m, r := n.station.Count(sent), n.station.Count(received); m != e.Messages || r != e.Received {
		if e.First == 0 {
			e.First = n.Port.Now()
		}
		e.Messages, e.Bytes, e.Received, e.Last = m, n.station.Count(bytes), r, n.Port.Now()
	}
}

func (n *sharNode) Stop(time.Duration)       { n.station.Links.Stop() }
func (n *sharNode) Resume(now time.Duration) { n.station.Links.Resume(now) }
func (n *sharNode) Work() *Work              { return &n.work }

func (n *sharNode) Sizes() Sizes {
	s := n.station.Sizes()
	return Sizes{s.Routes, s.Fragments, s.Records}
}

// Station returns the SHAR station in a place, or nil.
func (w *World) Station(place int) *station.Station {
	if n, ok := w.places[place].node.(*sharNode); ok {
		return n.station
	}
	return nil
}

package station

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A packet in transit that finds no route waits for one, because most gaps last
// only until the next batch of changes. If the gap goes on, it goes back to its
// source.
const (
	returnAfter = 40 * time.Millisecond
	parkFor     = 800 * time.Millisecond
	maxParked   = 512
)

type parking struct {
	packets []parked
	due     time.Duration
}

type parked struct {
	datagram []byte
	at       time.Duration
	waiting  *link.Adjacency // the silent link that it was sent over
}

func (s *Station) park(datagram []byte, waiting *link.Adjacency) {
	if len(s.parking.packets) >= maxParked {
		s.dropParked(datagram)
		return
	}
	s.parking.packets = append(s.parking.packets, parked{datagram: datagram, at: s.now, waiting: waiting})
	s.parking.due = pace.Earlier(s.parking.due, s.now+batchFor)
}

func (s *Station) dropParked(datagram []byte) {
	if h := (wire.Header{}); h.Parse(datagram) && h.Guard.Setbacks >= dataforward.MaxSetbacks {
		s.count(tally.DropCircling, 1)
	} else {
		s.count(tally.DropNoRoute, 1)
	}
}

// salvage parks a packet that was sent over a link that then failed. That hop
// does not count.
func (s *Station) salvage(datagram []byte, waiting *link.Adjacency) {
	var h wire.Header
	if h.Parse(datagram) {
		h.Hops--
		h.PutHop(datagram)
		s.park(datagram, waiting)
	}
}

// unpark sends on what it now can.
func (s *Station) unpark() {
	p := &s.parking
	if p.due = 0; len(p.packets) == 0 {
		return
	}
	s.Publish()
	var h wire.Header
	for i := range p.packets {
		packet := &p.packets[i]
		switch {
		case s.worker.Resend(packet.datagram, packet.waiting):
			packet.datagram = nil
		case s.now >= packet.at+parkFor:
			s.dropParked(packet.datagram)
			packet.datagram = nil
		case s.now < packet.at+returnAfter:
			p.due = pace.Earlier(p.due, packet.at+returnAfter)
		case h.Parse(packet.datagram) && s.sessions.Return(s.now, &h, packet.datagram[h.Size():]):
			packet.datagram = nil
		default:
			p.due = pace.Earlier(p.due, s.now+returnAfter)
		}
	}
	if p.packets = slices.DeleteFunc(p.packets, func(x parked) bool { return x.datagram == nil }); len(p.packets) == 0 {
		p.packets = nil
	}
}

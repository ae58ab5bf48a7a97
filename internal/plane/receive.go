package plane

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/link"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/internal/wire"
)

// Result is what is left to do with a datagram. At most one of Packet and Way
// is set, and either may come with an Event. It is valid until the worker's next
// Receive; its slices lie in the datagram, and last as long as that does.
type Result struct {
	// Packet is an IP packet for this node, from Source, after Hops hops.
	Packet []byte
	Source shar.ID
	Hops   int
	// Datagram is to be sent on Way, with Emit if it is larger than Way.Size.
	Datagram []byte
	Way      *link.Way
	// Event is for the station, unless its Kind is 0.
	Event Event
}

// EventKind is why the station is needed.
type EventKind uint8

// The kinds of event.
const (
	// Plain is a payload that is not sealed, of the kind Payload, in Body.
	Plain EventKind = iota + 1
	// Sealed came under Session, which was not Known or had our address wrong, or
	// else Body is a message for the station.
	Sealed
	// Stray has in Body a sealed payload whose index names no session.
	Stray
	// NoRoute has in Body a whole datagram that cannot be forwarded now, or has
	// had too many setbacks.
	NoRoute
)

// Event is work for the station. It shares no memory with the datagram.
type Event struct {
	Kind    EventKind
	Payload wire.Payload
	From    shar.HID // unset for Sealed and NoRoute
	Hops    int
	Session *Session
	Stale   bool // the sender has an old address of ours
	Body    []byte
}

// Receive takes a datagram for which wire.IsData holds, and works on it in place.
func (w *Worker) Receive(datagram []byte, cameIn int) *Result {
	r := &w.result
	*r = Result{}
	if len(datagram) > wire.TaggedFrom && datagram[0] == wire.DatagramPiece {
		keys := w.admit(datagram, datagram[wire.TaggedFrom:])
		if keys == nil {
			return r
		}
		if datagram = keys.Assemble(datagram); datagram == nil {
			return r
		}
	}
	if len(datagram) > 0 && datagram[0] == wire.DatagramDetour {
		w.receiveDetour(datagram, cameIn)
		return r
	}
	h := &w.header
	if !h.Parse(datagram) || datagram[0] != wire.DatagramData || len(datagram) > wire.MaxPacket {
		w.Tally.Add(tally.DropMalformed)
		return r
	}
	if w.admit(datagram, h.Tagged(datagram)) == nil {
		return r
	}
	w.dispatch(datagram, cameIn)
	return r
}

// receiveDetour passes a detour to the next station on its list. If that cannot be done,
// the datagram in it goes on as any other.
func (w *Worker) receiveDetour(datagram []byte, cameIn int) {
	if len(datagram) <= wire.TaggedFrom {
		w.Tally.Add(tally.DropMalformed)
		return
	}
	if w.admit(datagram, datagram[wire.TaggedFrom:]) == nil {
		return
	}
	h := &w.header
	next, rest, inner := wire.NextOfDetour(datagram)
	if !h.Parse(inner) || len(inner) > wire.MaxPacket {
		w.Tally.Add(tally.DropMalformed)
		return
	}
	var way *link.Way
	if h.Dst()[0] != w.plane.self && h.Hops < math.MaxUint16 {
		way = w.plane.routes.Load().wayTo(next, cameIn)
	}
	if way == nil {
		w.dispatch(inner, cameIn)
		return
	}
	if h.Hops++; rest != nil && way.Detours {
		h.PutHop(inner)
		way.StampDetour(&w.scratch, rest, inner)
	} else {
		rest = w.stamp(way, nil, inner)
	}
	w.result.Datagram, w.result.Way = rest, way
	w.Tally.Add(tally.PacketsForwarded)
}

// dispatch takes an authentic data datagram, whose header is w.header.
func (w *Worker) dispatch(datagram []byte, cameIn int) {
	h := &w.header
	routes, payload := w.plane.routes.Load(), datagram[h.Size():]
	switch arrived := h.Dst()[0] == w.plane.self; {
	case arrived && h.Kind == wire.PayloadSealed:
		w.open(routes, payload)
	case arrived, h.Kind == wire.PayloadTrace && len(payload) >= 2 && binary.BigEndian.Uint16(payload) <= h.Hops:
		w.event(Plain, payload)
	default:
		w.forward(routes, datagram, cameIn)
	}
}

// admit returns the link's keys if the datagram is a neighbour's, and new.
func (w *Worker) admit(datagram, tagged []byte) *link.Keys {
	index, _ := wire.Prefix(datagram)
	keys := w.plane.links.Inbound(index)
	if keys == nil {
		w.Tally.Add(tally.DropUnauthenticated)
		return nil
	}
	switch authentic, fresh := keys.Authentic(&w.scratch, datagram, tagged); {
	case !authentic:
		w.Tally.Add(tally.DropUnauthenticated)
	case !fresh:
		w.Tally.Add(tally.DropReplay)
	default:
		keys.Carrier.Touch()
		return keys
	}
	return nil
}

func (w *Worker) event(kind EventKind, body []byte) {
	h := &w.header
	w.result.Event = Event{Kind: kind, Payload: h.Kind, From: slices.Clone(h.Src()), Hops: int(h.Hops), Body: bytes.Clone(body)}
}

// forward checks and rewrites a header. It never opens the payload.
func (w *Worker) forward(routes *Routes, datagram []byte, cameIn int) {
	switch way, via, verdict := w.route(routes, cameIn); {
	case way != nil:
		w.result.Datagram, w.result.Way = w.stamp(way, via, datagram), way
		w.Tally.Add(tally.PacketsForwarded)
	case verdict == dataforward.Circling:
		w.Tally.Add(tally.Circled)
		fallthrough
	default:
		w.result.Event = Event{Kind: NoRoute, Body: bytes.Clone(datagram)}
	}
}

func (w *Worker) open(routes *Routes, payload []byte) {
	h, r := &w.header, &w.result
	if len(payload) < wire.SessionPrefix+wire.SessionTag {
		w.Tally.Add(tally.DropMalformed)
		return
	}
	s := w.plane.Inbound(binary.BigEndian.Uint32(payload))
	if s == nil || s.ID != h.Src()[0] {
		w.Tally.Add(tally.DropNoSession)
		w.event(Stray, payload)
		return
	}
	copy(w.nonce[4:], payload[4:wire.SessionPrefix])
	sealed := payload[wire.SessionPrefix:]
	packet, err := s.Receive.Open(sealed[:0], w.nonce[:], sealed, nil)
	if err != nil {
		w.Tally.Add(tally.DropAltered)
		return
	}
	counter := binary.BigEndian.Uint64(w.nonce[4:])
	if !s.seen.ValidateCounter(counter, maxCounter) {
		w.Tally.Add(tally.DropReplay)
		return
	}
	if counter > s.newest {
		if s.newest = counter; !s.HID.Load().Equal(h.Src()) {
			hid := slices.Clone(h.Src())
			s.HID.Store(&hid)
		}
	}
	var message []byte
	switch {
	case len(packet) == 0:
	case packet[0] == 0: // no IP packet starts so
		s.touch()
		message = bytes.Clone(packet)
	default:
		s.touch()
		r.Packet, r.Source, r.Hops = packet, s.ID, int(h.Hops)
		w.Tally.Add(tally.PacketsReceived)
	}
	if stale := len(packet) > 0 && !routes.HID.Equal(h.Dst()); stale || message != nil || !s.Known.Load() {
		r.Event = Event{Kind: Sealed, Hops: int(h.Hops), Session: s, Stale: stale, Body: message}
	}
}

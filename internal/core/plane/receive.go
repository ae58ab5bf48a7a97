package plane

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// Result is what is left to do with a datagram. At most one of Packet and NextHop
// is set, and either may come with an Event. It is valid until the worker's next
// Receive or More; its slices lie in the datagram, and last as long as that does.
type Result struct {
	// Packet is an IP packet for this node, from Source, after Hops hops.
	Packet []byte
	Source shar.ID
	Hops   int
	// Datagram is to be sent on NextHop, with Emit if it is larger than NextHop.Size.
	Datagram []byte
	NextHop  *link.NextHop
	// Event is for the station, unless its Kind is 0.
	Event Event
}

// EventKind is why the station is needed.
type EventKind uint8

// The kinds of event.
const (
	// Plain is a payload that is not sealed, of the kind Payload, in Body.
	Plain EventKind = iota + 1
	// Sealed came under Session, which was not Known or has a new address at either end, or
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
	Moved   bool // the sender has a new address of its own
	Body    []byte
}

// Receive takes a datagram for which wire.IsData holds, and works on it in place. It may
// be what others were waiting for, so call More afterwards until that returns nil.
func (w *Worker) Receive(datagram []byte, cameIn int) *Result {
	clear(w.ready)
	w.result, w.ready, w.next, w.cameIn = Result{}, w.ready[:0], 0, cameIn
	if len(datagram) > wire.TaggedFrom && datagram[0] == wire.DatagramFragment {
		keys := w.admit(datagram, len(datagram))
		if keys == nil {
			return &w.result
		}
		if datagram = keys.Assemble(datagram); datagram == nil {
			return &w.result
		}
	}
	switch tagged := w.tagged(datagram); {
	case tagged == 0:
		w.Tally.Add(tally.DropMalformed)
	case wire.InStream(datagram[0]):
		index, _ := wire.Prefix(datagram)
		if keys := w.plane.links.Inbound(index); keys != nil {
			w.ready = keys.Take(&w.Egress, datagram, tagged, cameIn, w.ready)
			w.More()
		} else {
			w.Tally.Add(tally.DropUnauthenticated)
		}
	default:
		switch keys := w.admit(datagram, tagged); {
		case keys == nil:
		case datagram[0] == wire.DatagramAck:
			keys.TakeAck(&w.Egress, datagram)
		case datagram[0] == wire.DatagramDetour:
			w.detour(datagram, cameIn)
		default:
			w.dispatch(datagram, cameIn)
		}
	}
	return &w.result
}

// More returns the result of the next datagram that was held for the last one, or nil.
func (w *Worker) More() *Result {
	if w.next == len(w.ready) {
		return nil
	}
	datagram := w.ready[w.next]
	w.result, w.next = Result{}, w.next+1
	if isDetour(datagram[0]) {
		w.detour(datagram, w.cameIn)
	} else if w.header.Parse(datagram) {
		w.dispatch(datagram, w.cameIn)
	}
	return &w.result
}

func isDetour(kind byte) bool {
	return kind == wire.DatagramDetour || (wire.InStream(kind) && wire.StreamFlags(kind)&wire.Detoured != 0)
}

// tagged returns where the part that a datagram's link tag covers ends, or 0 if the datagram
// is malformed. It leaves the header of a data datagram in w.header.
func (w *Worker) tagged(datagram []byte) int {
	switch {
	case len(datagram) < wire.AckHead || len(datagram) > wire.MaxPacket+1+4*wire.MaxDetour:
	case datagram[0] == wire.DatagramAck, isDetour(datagram[0]):
		return len(datagram)
	case (datagram[0] == wire.DatagramData || wire.InStream(datagram[0])) && len(datagram) <= wire.MaxPacket && w.header.Parse(datagram):
		return wire.TaggedFrom + len(w.header.Tagged(datagram))
	}
	return 0
}

// detour passes an authentic detour to the next station on its list. If that cannot be done,
// the datagram in it goes on as any other.
func (w *Worker) detour(datagram []byte, cameIn int) {
	h := &w.header
	next, rest, inner := wire.NextOfDetour(datagram)
	if !h.Parse(inner) || len(inner) > wire.MaxPacket {
		w.Tally.Add(tally.DropMalformed)
		return
	}
	var nextHop *link.NextHop
	if h.Dst()[0] != w.plane.self && h.Hops < math.MaxUint16 {
		nextHop = w.plane.fib.Load().nextHopTo(next, cameIn)
	}
	if nextHop == nil {
		w.dispatch(inner, cameIn)
		return
	}
	if h.Hops++; rest == nil || !nextHop.Current {
		w.pass(nextHop, nil, inner, cameIn)
		return
	}
	h.PutHop(inner)
	w.put(nextHop, &link.Datagram{Bytes: rest, Tagged: len(rest), Inner: len(rest) - len(inner)}, cameIn)
	w.Tally.Add(tally.PacketsForwarded)
}

func (w *Worker) pass(nextHop *link.NextHop, via []shar.ID, datagram []byte, cameIn int) {
	if stamped := w.leave(nextHop, via, datagram, cameIn); stamped != nil {
		w.result.Datagram, w.result.NextHop = stamped, nextHop
	}
	w.Tally.Add(tally.PacketsForwarded)
}

// dispatch takes an authentic data datagram, whose header is w.header.
func (w *Worker) dispatch(datagram []byte, cameIn int) {
	h := &w.header
	fib, payload := w.plane.fib.Load(), datagram[h.Size():]
	switch arrived := h.Dst()[0] == w.plane.self; {
	case arrived && h.Kind == wire.PayloadSealed:
		w.open(fib, payload)
	case arrived, h.Kind == wire.PayloadTrace && len(payload) >= 2 && binary.BigEndian.Uint16(payload) <= h.Hops:
		w.event(Plain, payload)
	default:
		w.forward(fib, datagram, cameIn)
	}
}

// admit returns the link's keys if the datagram is a neighbour's, and new.
func (w *Worker) admit(datagram []byte, tagged int) *link.Keys {
	index, _ := wire.Prefix(datagram)
	keys := w.plane.links.Inbound(index)
	if keys == nil {
		w.Tally.Add(tally.DropUnauthenticated)
		return nil
	}
	switch authentic, fresh := keys.Authentic(&w.Egress.Scratch, datagram, datagram[wire.TaggedFrom:tagged]); {
	case !authentic:
		w.Tally.Add(tally.DropUnauthenticated)
	case !fresh:
		w.Tally.Add(tally.DropReplay)
	default:
		// The stream, whose fragments and acknowledgements these may be, needs no probes.
		if datagram[0] == wire.DatagramData || datagram[0] == wire.DatagramDetour {
			keys.Adjacency.Touch()
		}
		return keys
	}
	return nil
}

func (w *Worker) event(kind EventKind, body []byte) {
	h := &w.header
	w.result.Event = Event{Kind: kind, Payload: h.Kind, From: slices.Clone(h.Src()), Hops: int(h.Hops), Body: bytes.Clone(body)}
}

// forward checks and rewrites a header. It never opens the payload.
func (w *Worker) forward(fib *FIB, datagram []byte, cameIn int) {
	switch nextHop, via, verdict := w.route(fib, cameIn); {
	case nextHop != nil:
		w.pass(nextHop, via, datagram, cameIn)
	case verdict == dataforward.Circling:
		w.Tally.Add(tally.Circled)
		fallthrough
	default:
		w.result.Event = Event{Kind: NoRoute, Body: bytes.Clone(datagram)}
	}
}

func (w *Worker) open(fib *FIB, payload []byte) {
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
	moved := counter > s.newest && !s.HID.Load().Equal(h.Src())
	if s.newest = max(s.newest, counter); moved {
		hid := slices.Clone(h.Src())
		s.HID.Store(&hid)
	}
	var message []byte
	switch {
	case len(packet) == 0:
	case packet[0] == 0: // no IP packet starts so
		s.touch()
		message = bytes.Clone(packet)
	case h.Marks&wire.CE != 0 && !ippacket.MarkCongestion(packet):
		w.Tally.Add(tally.DropQueue)
	default:
		s.touch()
		r.Packet, r.Source, r.Hops = packet, s.ID, int(h.Hops)
		w.Tally.Add(tally.PacketsReceived)
	}
	if stale := len(packet) > 0 && !fib.HID.Equal(h.Dst()); stale || moved || message != nil || !s.Known.Load() {
		r.Event = Event{Kind: Sealed, Hops: int(h.Hops), Session: s, Stale: stale, Moved: moved, Body: message}
	}
}

package plane

import (
	"encoding/binary"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// Room that a caller leaves around a packet, so that it is sealed in place.
const (
	MaxHeadroom = wire.MaxHeader + wire.SessionPrefix
	Tailroom    = wire.SessionTag
)

// local stands for the interface of a packet that starts here.
const local = -1

// Flow is the session and next hop for one node, good for one burst of packets of one connection. It is valid
// until the worker is next used for anything else.
type Flow struct {
	NextHop *link.NextHop
	// Headroom is the exact room that Seal needs before a packet.
	Headroom int

	worker  *Worker
	session *Session
	via     []shar.ID // the rest of the detour that NextHop starts
	marked  bool
	header  [wire.MaxHeader]byte
}

// Flow returns the Flow for a node, or nil if there is no session or no route. The
// packet then goes to the station, where it waits for both.
func (w *Worker) Flow(dst shar.ID) *Flow {
	s := (*w.plane.outbound.Load())[dst]
	if s == nil {
		return nil
	}
	return w.FlowTo(s, *s.HID.Load())
}

// FlowTo is Flow for a given session and address.
func (w *Worker) FlowTo(s *Session, hid shar.HID) *Flow {
	fib := w.plane.fib.Load()
	w.header.Reset(wire.PayloadSealed, hid, fib.HID)
	nextHop, via, _ := w.route(fib, local)
	if nextHop == nil {
		return nil
	}
	f := &w.flow
	f.NextHop, f.Headroom, f.worker, f.session = nextHop, w.header.Size()+wire.SessionPrefix, w, s
	f.via, f.marked = via, false
	s.stamp(w.Egress.Now)
	return f
}

// mark tells the relays what they need to know of a packet, in the header.
func (f *Flow) mark(packet []byte) {
	h := &f.worker.header
	if ip, ok := ippacket.Parse(packet); ok {
		dscp, ecn := ippacket.TrafficClass(packet)
		h.Flow, h.Marks = uint8(ippacket.FlowHash(packet, &ip, f.worker.plane.flowKey)), wire.ClassMarks(classOf(dscp))
		if ip.Destination.IsMulticast() {
			h.Marks = wire.ClassMarks(wire.Multicast)
		}
		if ecn != ippacket.NotECT {
			h.Marks |= wire.ECT
		}
	}
	h.Put(f.header[:])
	f.marked = true
}

// classOf sorts a DSCP much as Wi-Fi does (RFC 8325): LE and CS1 yield, and CS4 and above
// hurry. The class never leaves our own queues, so none reaches that of control.
func classOf(dscp uint8) int {
	switch {
	case dscp == 1 || dscp == 8:
		return wire.Bulk
	case dscp >= 32:
		return wire.Expedited
	}
	return wire.BestEffort
}

// Seal turns the n bytes at slot[Headroom:] into a datagram that starts at slot[0] and ends
// Tailroom after them. On an express link it returns that, for the caller to send. Otherwise
// it returns nil, and the link sends it.
func (f *Flow) Seal(slot []byte, n int) []byte {
	w, s, end := f.worker, f.session, f.Headroom-wire.SessionPrefix
	if !f.marked {
		f.mark(slot[f.Headroom : f.Headroom+n])
	}
	counter := s.sent.Add(1)
	copy(slot[wire.TaggedFrom:end], f.header[wire.TaggedFrom:])
	binary.BigEndian.PutUint32(slot[end:], s.Remote)
	binary.BigEndian.PutUint64(slot[end+4:], counter)
	binary.BigEndian.PutUint64(w.nonce[4:], counter)
	if n > 0 {
		s.touch()
		w.Tally.Add(tally.PacketsSent)
	}
	s.Send.Seal(slot[f.Headroom:f.Headroom], w.nonce[:], slot[f.Headroom:f.Headroom+n], nil)
	return w.leave(f.NextHop, f.via, slot[:f.Headroom+n+Tailroom], local)
}

// Send seals a copy of one packet and sends it. It allocates: batches use Seal.
func (f *Flow) Send(packet []byte) {
	slot := make([]byte, f.Headroom+len(packet)+Tailroom)
	copy(slot[f.Headroom:], packet)
	f.worker.send(f.NextHop, f.Seal(slot, len(packet)))
}

// send sends what leave has returned.
func (w *Worker) send(nextHop *link.NextHop, stamped []byte) {
	if stamped != nil {
		w.Emit(nextHop, stamped, w.Egress.Transmit)
	}
}

// SendPlain sends a payload as it is, and reports whether there was a route.
func (w *Worker) SendPlain(kind wire.Payload, dst shar.HID, payload []byte) bool {
	w.header.Reset(kind, dst, w.plane.fib.Load().HID)
	datagram := append(make([]byte, w.header.Size(), w.header.Size()+len(payload)), payload...)
	w.header.Put(datagram)
	return w.Resend(datagram, nil)
}

// Resend forwards a datagram that had no route before, or was salvaged. It reports false,
// and leaves the datagram alone, if there is no route yet. Waiting is the silent link
// that may still have the datagram in its queue, or nil.
func (w *Worker) Resend(datagram []byte, waiting *link.Adjacency) bool {
	if !w.header.Parse(datagram) {
		return true
	}
	nextHop, via, _ := w.route(w.plane.fib.Load(), local)
	if nextHop == nil {
		return false
	}
	if w.header.PutHop(datagram); !nextHop.Keep(datagram, waiting) {
		w.send(nextHop, w.leave(nextHop, via, datagram, local))
	}
	return true
}

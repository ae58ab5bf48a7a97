package node

import (
	"bytes"
	"encoding/binary"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/burst"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// outbound takes the host's packets into the mesh.
type outbound struct {
	pipeline
	errors           errorWriter
	admissionLimiter admissionLimiter
}

func newOutbound(n *Node) *outbound {
	o := &outbound{errors: newErrorWriter(n)}
	o.init(n)
	return o
}

func (o *outbound) run() {
	buf := make([]byte, burst.ReadSize)
	for {
		b, err := o.node.device.Read(buf)
		if err != nil {
			return // The device is closed.
		}
		o.follow()
		if to, ok := o.resolve(&b); ok {
			o.send(to, &b)
		}
	}
}

// resolve finds the node that a burst is for, or drops the burst.
func (o *outbound) resolve(b *burst.Burst) (shar.ID, bool) {
	h, ok := ippacket.Parse(b.Packet)
	if !ok {
		o.worker.Tally.Add(tally.DropMalformed)
		return 0, false
	}
	owners := o.node.owners.Load()
	to, known := owners.behind(h.Destination)
	switch {
	case owners.plan.IsBroadcast(h.Destination):
		o.worker.Tally.Add(tally.DropMulticast)
	case o.isOwnDatagram(b.Packet, &h):
		o.worker.Tally.Add(tally.DropOverItself)
		o.node.peers.recheck()
	case owners.isOwnAddress(h.Destination):
		o.loopBack(b.Split(0))
	case !owners.maySend(owners.self, b.Packet, &h):
		o.worker.Tally.Add(tally.DropForeignSource)
	case !known || to == owners.self:
		o.worker.Tally.Add(tally.DropUnreachable)
		o.errors.unreachable(b.Packet)
	default:
		return to, true
	}
	return 0, false
}

// loopBack returns packets for the node's own address, which macOS routes into the device.
// A kernel that takes them for local may have left their checksums unfinished.
func (o *outbound) loopBack(batch burst.Batch) {
	for i := range batch.Len() {
		ippacket.RenewChecksum(batch.Packet(i))
		if _, err := o.errors.writer.Write(batch.Packet(i)); err != nil {
			o.worker.Tally.Add(tally.DropSendFailed)
		}
	}
}

// isOwnDatagram catches the node's own UDP, which a change of the host's routes
// can turn into the device at any moment. Carrying it would make more of it.
func (o *outbound) isOwnDatagram(packet []byte, h *ippacket.Header) bool {
	return h.Protocol == ippacket.UDP && !o.node.opts.OwnStack && !h.LaterFragment && len(packet) >= h.Len+2 &&
		binary.BigEndian.Uint16(packet[h.Len:]) == o.node.socket.Port()
}

// send seals a burst where it lies, and on an express link sends it in one system call.
func (o *outbound) send(to shar.ID, b *burst.Burst) {
	flow := o.worker.Flow(to)
	if flow == nil {
		if o.admissionLimiter.admits(o.node.now(), to) {
			o.hold(to, b.Split(0))
		} else {
			o.worker.Tally.Add(tally.LimitLookups)
		}
		return
	}
	batch := b.Split(flow.Headroom)
	whole := min(batch.Stride, len(batch.Data)) <= flow.NextHop.Size
	start, end := 0, 0 // of the datagrams that were stamped in place
	for i := range batch.Len() {
		switch datagram := flow.Seal(batch.Slot(i), len(batch.Packet(i))); {
		case datagram == nil:
		case !whole:
			o.worker.Emit(flow.NextHop, datagram, o.transmit)
		case end == i*batch.Stride:
			end += len(datagram)
		default:
			o.sender.Queue(endpoint(flow.NextHop.Addr), batch.Data[start:end], batch.Stride)
			start, end = i*batch.Stride, i*batch.Stride+len(datagram)
		}
	}
	o.sender.Queue(endpoint(flow.NextHop.Addr), batch.Data[start:end], batch.Stride)
	o.flush()
}

// hold passes packets to the station, which looks their destination up.
func (o *outbound) hold(to shar.ID, batch burst.Batch) {
	in := &o.node.inbox
	for i := range batch.Len() {
		if len(in.held) == maxHeld || !trySend(in.held, &heldPacket{to, bytes.Clone(batch.Packet(i))}) {
			o.worker.Tally.Add(tally.LimitQueue)
		}
	}
	in.ring()
}

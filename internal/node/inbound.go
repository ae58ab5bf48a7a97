package node

import (
	"slices"
	"sync"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// receive reads one socket until it is closed. Control goes to the loop, and data
// is finished here.
func (n *Node) receive(r udp.Receiver, data *inbound) {
	for {
		messages, err := r.Receive()
		if err != nil {
			return
		}
		anyControl, anyData := false, false
		for i := range messages {
			m := &messages[i]
			if !n.admits(m) {
				n.tally.Add(tally.DropUnnamedInterface)
				continue
			}
			// The kernel joins datagrams of one size and class of service, so control
			// and data can share a message where the two have no class of their own.
			for start := 0; start < len(m.Data); start += m.Stride {
				datagram := m.Data[start:min(start+m.Stride, len(m.Data))]
				switch {
				case !wire.IsData(datagram):
					n.queueControl(origin(m), datagram)
					anyControl = true
				case m.To.IsMulticast():
					n.tally.Add(tally.DropMalformed)
				default:
					if !anyData {
						data.begin()
						anyData = true
					}
					data.take(m, datagram)
				}
			}
		}
		if anyControl {
			n.inbox.ring()
		}
		if anyData {
			data.finish()
		}
	}
}

// admits says who is heard: anyone on a named interface, and on the others only
// unicast: from its own peers, or from anywhere if this node accepts callers.
func (n *Node) admits(m *udp.Message) bool {
	return m.Named || !m.To.IsMulticast() && (n.opts.AcceptPeers || slices.Contains(n.peers.addresses(), m.From.Address.Addr()))
}

func (n *Node) queueControl(from link.Addr, datagram []byte) {
	if len(datagram) <= wire.PrefixSize || len(datagram) > wire.MaxDatagram || datagram[0] > wire.DatagramRevoked {
		n.tally.Add(tally.DropMalformed)
		return
	}
	queue := n.inbox.strangers
	// Keys that are not known yet may be those of a handshake that still waits.
	if index, _ := wire.Prefix(datagram); datagram[0] == wire.DatagramSealed && n.current.Load().Links.Inbound(index) != nil {
		queue = n.inbox.linked
	}
	if !n.inbox.addControl(queue, from, datagram) {
		n.tally.Add(tally.LimitControl)
	}
}

// inbound takes the mesh's data to the host, or on to the next hop.
type inbound struct {
	// mu is held for a whole batch, because one goroutine at a time may receive
	// data. On Linux all of it comes to one socket, so nobody ever waits.
	mu sync.Mutex
	pipeline
	owners  *owners
	writer  Writer
	packets [][]byte // for the host
	// run is datagrams to forward that lie end to end, and so can leave
	// in one segmented send.
	run struct {
		nextHop *link.NextHop
		data    []byte
		stride  int
	}
}

func newInbound(n *Node) *inbound {
	in := &inbound{writer: n.device.NewWriter()}
	in.init(n)
	return in
}

func (in *inbound) begin() {
	in.mu.Lock()
	in.follow()
	in.owners = in.node.owners.Load()
}

func (in *inbound) take(m *udp.Message, datagram []byte) {
	cameIn := 0
	if m.Named {
		cameIn = m.From.Interface
	}
	for r := in.worker.Receive(datagram, cameIn); r != nil; r = in.worker.More() {
		if r.Event.Kind != 0 {
			in.report(&r.Event)
		}
		switch {
		case r.Packet != nil:
			in.deliver(r)
		case r.NextHop != nil:
			in.forward(r.NextHop, r.Datagram)
		}
	}
}

// deliver checks that a packet is from whom it claims and for us.
func (in *inbound) deliver(r *plane.Result) {
	switch h, ok := ippacket.Parse(r.Packet); {
	case !ok:
		in.worker.Tally.Add(tally.DropMalformed)
	case !in.owners.maySend(r.Source, r.Packet, &h):
		in.worker.Tally.Add(tally.DropForeignSource)
	case in.owners.isOurs(h.Destination):
		in.packets = append(in.packets, r.Packet)
	case h.Destination.IsMulticast() && in.node.takeMulticast(r.Source, h.Destination, r.Packet):
	case in.owners.plan.IsBroadcast(h.Destination):
		in.worker.Tally.Add(tally.DropMulticast)
	default:
		in.worker.Tally.Add(tally.DropForeignDestination)
	}
}

func (in *inbound) forward(nextHop *link.NextHop, datagram []byte) {
	run, n := &in.run, len(in.run.data)
	if nextHop == run.nextHop && len(datagram) <= run.stride && n%run.stride == 0 && n < cap(run.data) && &run.data[:n+1][n] == &datagram[0] {
		run.data = run.data[:n+len(datagram)]
		return
	}
	in.endRun()
	if len(datagram) > nextHop.Size {
		in.worker.Emit(nextHop, datagram, in.transmit)
	} else {
		run.nextHop, run.data, run.stride = nextHop, datagram, len(datagram)
	}
}

func (in *inbound) endRun() {
	if run := &in.run; run.nextHop != nil {
		in.sender.Queue(endpoint(run.nextHop.Addr), run.data, run.stride)
		run.nextHop, run.data = nil, nil
	}
}

// report passes an event to the loop. One that has no body is only a hint, which
// the next packet gives again, so it leaves the room to others.
func (in *inbound) report(e *plane.Event) {
	queue := in.node.inbox.events
	if e.Body == nil && len(queue) >= maxEvents/2 {
		return
	}
	if !trySend(queue, &event{*e, in.plane}) {
		in.worker.Tally.Add(tally.LimitQueue)
	}
	in.node.inbox.ring()
}

// finish sends what the batch has left, before the socket takes its memory back.
func (in *inbound) finish() {
	defer in.mu.Unlock()
	in.endRun()
	in.flush()
	if len(in.packets) > 0 {
		if taken, _ := in.writer.Write(in.packets...); taken < len(in.packets) {
			in.worker.Tally.AddN(tally.DropSendFailed, len(in.packets)-taken)
		}
		clear(in.packets)
		in.packets = in.packets[:0]
	}
}

package node

import (
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// pipeline is what each direction of the packet path has to itself, so that the two
// share no lock.
type pipeline struct {
	node     *Node
	plane    *plane.Plane
	worker   *plane.Worker
	sender   udp.Sender
	transmit func(link.Addr, []byte) // bound once, so that using it allocates nothing
}

func (l *pipeline) init(n *Node) {
	l.node, l.sender = n, n.socket.NewDataSender()
	l.transmit = func(to link.Addr, datagram []byte) {
		l.sender.Queue(endpoint(to), datagram, len(datagram))
		l.flush()
	}
}

// follow moves to the present station's data path. It runs before each batch.
func (l *pipeline) follow() {
	if p := l.node.current.Load().Plane; p != l.plane {
		l.plane, l.worker = p, p.NewWorker()
		l.worker.Egress.Transmit = l.transmit
	}
	l.worker.Egress.Now = l.node.now()
}

func (l *pipeline) flush() {
	if dropped, _ := l.sender.Flush(); dropped > 0 {
		l.worker.Tally.AddN(tally.DropSendFailed, dropped)
	}
}

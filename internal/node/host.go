package node

import (
	"net/netip"
	"strconv"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// host implements station.Host. All but Wake belongs to the loop.
type host struct {
	node          *Node
	control, data udp.Sender
	errors        errorWriter
}

func newHost(n *Node) *host {
	return &host{node: n, control: n.socket.NewControlSender(), data: n.socket.NewDataSender(), errors: newErrorWriter(n)}
}

func (h *host) Transmit(to link.Addr, datagram []byte) {
	var err error
	switch {
	case !to.To.IsValid():
		err = h.control.Multicast(to.Interface, datagram)
	case wire.IsData(datagram):
		err = h.data.Send(endpoint(to), datagram)
	default:
		err = h.control.Send(endpoint(to), datagram)
	}
	if err != nil {
		h.node.tally.Add(tally.DropSendFailed)
	}
}

func (h *host) Radio(a link.Addr) link.Radio {
	if !h.node.interfaces[a.Interface].Wireless || h.node.opts.Radio == nil {
		return link.Radio{}
	}
	return h.node.opts.Radio(a)
}

func (h *host) Wake() { h.node.inbox.ring() }

func (h *host) Undeliverable(packet []byte) { h.errors.unreachable(packet) }

// origin names a message's sender for the station.
func origin(m *udp.Message) link.Addr {
	if m.Named {
		return link.Addr{Interface: m.From.Interface, To: m.From.Address, Local: m.From.Local}
	}
	return link.Addr{To: peerAddress(m.From), Local: m.From.Local}
}

// peerAddress is the far end of a --peer link, which has no interface as far as
// the station knows. A link-local address keeps its own as a zone.
func peerAddress(e udp.Endpoint) netip.AddrPort {
	if a := e.Address.Addr(); a.Is6() && a.IsLinkLocalUnicast() {
		return netip.AddrPortFrom(a.WithZone(strconv.Itoa(e.Interface)), e.Address.Port())
	}
	return e.Address
}

// endpoint undoes origin.
func endpoint(a link.Addr) udp.Endpoint {
	zone := a.To.Addr().Zone()
	if zone == "" {
		return udp.Endpoint{Interface: a.Interface, Address: a.To, Local: a.Local}
	}
	index, _ := strconv.Atoi(zone) // peerAddress wrote it.
	return udp.Endpoint{Interface: index, Address: netip.AddrPortFrom(a.To.Addr().WithZone(""), a.To.Port()), Local: a.Local}
}

// errorWriter sends ICMP errors to the host, from one goroutine.
type errorWriter struct {
	node   *Node
	writer Writer
	rate   pace.Limiter
}

func newErrorWriter(n *Node) errorWriter {
	return errorWriter{n, n.device.NewWriter(), pace.Limiter{Every: 5 * time.Millisecond, Burst: 256}}
}

func (w *errorWriter) unreachable(packet []byte) {
	if h, ok := ippacket.Parse(packet); ok && w.rate.Allow(w.node.now()) {
		if reply := ippacket.Unreachable(packet, h); reply != nil {
			_, _ = w.writer.Write(reply) // The sender's own timeout remains.
		}
	}
}

package netstack

import (
	"context"
	"os"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/ip/burst"
	"github.com/shar-mesh/shar/internal/ip/offload"
	"github.com/shar-mesh/shar/internal/node"
)

// Read implements node.Device.
func (s *Stack) Read(buf []byte) (burst.Burst, error) {
	packet := s.link.ReadContext(context.Background())
	if packet == nil {
		return burst.Burst{}, os.ErrClosed
	}
	defer packet.DecRef()
	room, size := buf[plane.MaxHeadroom:len(buf)-plane.Tailroom], 0
	views, skip := packet.AsViewList()
	for v := views.Front(); v != nil; v = v.Next() {
		unused := min(skip, v.Size())
		skip -= unused
		size += copy(room[size:], v.AsSlice()[unused:])
	}
	var work [offload.HeaderLen]byte
	if gso := packet.GSOOptions; gso.NeedsCsum {
		work = offload.TCPHeader(int(gso.L3HdrLen), packet.Data().Size(), int(gso.MSS))
	}
	return burst.New(work, buf, size, plane.MaxHeadroom, plane.Tailroom), nil
}

// NewWriter implements node.Device.
func (s *Stack) NewWriter() node.Writer { return &writer{stack: s} }

type writer struct {
	stack  *Stack
	prefix [offload.MaxPrefix]byte
}

// Write joins consecutive TCP segments, since the stack's cost is mostly per packet.
func (w *writer) Write(packets ...[]byte) (int, error) {
	for rest := packets; len(rest) > 0; {
		count, skip := offload.Join(rest, &w.prefix)
		size := skip
		for _, packet := range rest[:count] {
			size += len(packet) - skip
		}
		joined := buffer.NewViewSize(size)
		at := copy(joined.AsSlice(), w.prefix[offload.HeaderLen:][:skip])
		for _, packet := range rest[:count] {
			at += copy(joined.AsSlice()[at:], packet[skip:])
		}
		protocol := header.IPv6ProtocolNumber
		if header.IPVersion(rest[0]) == header.IPv4Version {
			protocol = header.IPv4ProtocolNumber
		}
		packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(joined)})
		w.stack.link.InjectInbound(protocol, packet)
		packet.DecRef()
		rest = rest[count:]
	}
	return len(packets), nil
}

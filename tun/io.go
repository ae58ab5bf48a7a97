package tun

import (
	"io"
	"os"

	"github.com/shar-mesh/shar/internal/ip/offload"
)

// Burst is what one Read brings: a packet, or many TCP segments still in one
// piece. It is split in a second step, because the room that the caller needs for
// its own header can depend on the destination.
type Burst struct {
	// Packet is good for its IP header only: it may be longer than the MTU, and
	// its transport checksum unfinished.
	Packet []byte

	header        [offload.HeaderLen]byte
	buf           []byte
	maxHead, tail int
}

// Split lays the burst out in the buffer that it was read into, as finished
// packets with headroom bytes before each. headroom is at most Config.Headroom.
// Call it once. A malformed burst gives an empty Batch.
func (b *Burst) Split(headroom int) Batch {
	buf := b.buf[b.maxHead-headroom:]
	stride, used := offload.Split(&b.header, buf, len(b.Packet), headroom, b.tail)
	return Batch{Data: buf[:used], Stride: stride, head: headroom, tail: b.tail}
}

// Batch is the packets of one Burst. They have one source and one destination.
//
// Each lies in a slot: the headroom, the packet, the tailroom. Slots follow one
// another without gaps, and all but the last are Stride bytes long. So once each
// has been turned into a datagram in place, Data can go to UDP segmentation
// offload as it is.
type Batch struct {
	Data   []byte
	Stride int

	head, tail int
}

// Len is the number of packets.
func (b Batch) Len() int { return (len(b.Data) + b.Stride - 1) / max(b.Stride, 1) }

// Slot is packet i with its headroom and tailroom.
func (b Batch) Slot(i int) []byte {
	end := min((i+1)*b.Stride, len(b.Data))
	return b.Data[i*b.Stride : end : end]
}

// Packet is packet i. Its capacity takes in the tailroom.
func (b Batch) Packet(i int) []byte {
	slot := b.Slot(i)
	return slot[b.head : len(slot)-b.tail]
}

// Read waits for the host to send something, and puts it in buf, which must be
// at least ReadSize long. After Close it returns os.ErrClosed.
func (d *Device) Read(buf []byte) (Burst, error) {
	if len(buf) < ReadSize {
		return Burst{}, io.ErrShortBuffer
	}
	head, tail := d.config.Headroom, d.config.Tailroom
	for {
		p := d.port.Load()
		header, size, err := p.read(buf[head : len(buf)-tail])
		if err != nil {
			// The device was closed, or someone deleted it and it will be back.
			p.broken.Store(true)
			d.watcher.Poke()
			if <-p.retired; d.port.Load() == p {
				return Burst{}, os.ErrClosed
			}
		} else if size > 0 {
			return Burst{Packet: buf[head : head+size], header: header, buf: buf, maxHead: head, tail: tail}, nil
		}
	}
}

// Writer hands packets to the host. Each goroutine needs its own, and Writers
// do not wait for one another.
type Writer struct {
	device *Device
	port   *port
	write  func([][]byte) (int, error)
}

// NewWriter returns a Writer for the device.
func (d *Device) NewWriter() *Writer { return &Writer{device: d} }

// Write delivers IP packets in order, joining consecutive TCP segments where it
// can. It neither changes nor keeps them. A packet that the host refuses does not
// stop the rest: Write returns how many were taken, and the last error.
func (w *Writer) Write(packets ...[]byte) (int, error) {
	if p := w.device.port.Load(); p != w.port {
		w.port, w.write = p, p.newWriter()
	}
	return w.write(packets)
}

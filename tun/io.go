package tun

import (
	"io"
	"os"

	"github.com/shar-mesh/shar/internal/ip/burst"
)

// Burst is what one Read brings: a packet, or many TCP segments still in one
// piece. It is split in a second step, because the room that the caller needs for
// its own header can depend on the destination.
//
// Its one field, Packet []byte, is good for its IP header only: it may be longer
// than the MTU, and its transport checksum unfinished.
type Burst burst.Burst

// Split lays the burst out in the buffer that it was read into, as finished
// packets with headroom bytes before each. headroom is at most Config.Headroom.
// Call it once. A malformed burst gives an empty Batch.
func (b *Burst) Split(headroom int) Batch { return Batch((*burst.Burst)(b).Split(headroom)) }

// Batch is the packets of one Burst. They have one source and one destination.
//
// Each lies in a slot: the headroom, the packet, the tailroom. Slots follow one
// another without gaps, and all but the last are Stride bytes long. So once each
// has been turned into a datagram in place, Data can go to UDP segmentation
// offload as it is.
//
// Its fields are Data []byte and Stride int.
type Batch burst.Batch

// Len is the number of packets.
func (b Batch) Len() int { return burst.Batch(b).Len() }

// Slot is packet i with its headroom and tailroom.
func (b Batch) Slot(i int) []byte { return burst.Batch(b).Slot(i) }

// Packet is packet i. Its capacity takes in the tailroom.
func (b Batch) Packet(i int) []byte { return burst.Batch(b).Packet(i) }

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
			return Burst(burst.New(header, buf, size, head, tail)), nil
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

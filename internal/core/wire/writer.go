package wire

import (
	"encoding/binary"
	"math"
	"sync"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/shar-mesh/shar"
)

// Writer encodes msgpack into a buffer that it uses again for each message.
type Writer struct {
	buf  []byte
	lent *[]byte // where buf came from
}

var writerBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Begin starts a message of n fields.
func (w *Writer) Begin(n int) *Writer {
	if w.lent == nil {
		w.lent = writerBuffers.Get().(*[]byte)
		w.buf = *w.lent
	}
	w.buf = w.buf[:0]
	return w.Array(n)
}

// Done returns the message, which is valid until the next Begin or Release.
func (w *Writer) Done() []byte { return w.buf }

// Release gives the buffer up, which has grown to the largest message, until the next Begin.
func (w *Writer) Release() {
	if w.lent != nil {
		*w.lent = w.buf
		writerBuffers.Put(w.lent)
		*w = Writer{}
	}
}

// Array starts an array of n elements.
func (w *Writer) Array(n int) *Writer {
	if n <= int(msgpcode.FixedArrayMask) {
		w.buf = append(w.buf, msgpcode.FixedArrayLow|byte(n))
		return w
	}
	return w.wide(msgpcode.Array16, uint32(n))
}

// wide writes a number of 16 bits after a code, or one of 32 after the next code.
func (w *Writer) wide(code byte, n uint32) *Writer {
	if n <= math.MaxUint16 {
		w.buf = binary.BigEndian.AppendUint16(append(w.buf, code), uint16(n))
	} else {
		w.buf = binary.BigEndian.AppendUint32(append(w.buf, code+1), n)
	}
	return w
}

// Uint writes a number in as few bytes as it needs.
func (w *Writer) Uint(n uint64) *Writer {
	switch {
	case n <= math.MaxInt8:
		w.buf = append(w.buf, byte(n))
	case n <= math.MaxUint8:
		w.buf = append(w.buf, msgpcode.Uint8, byte(n))
	case n <= math.MaxUint32:
		w.wide(msgpcode.Uint16, uint32(n))
	default:
		w.buf = binary.BigEndian.AppendUint64(append(w.buf, msgpcode.Uint64), n)
	}
	return w
}

// Uint32 is Uint for the usual width.
func (w *Writer) Uint32(n uint32) *Writer { return w.Uint(uint64(n)) }

// Int writes a number that is not negative.
func (w *Writer) Int(n int) *Writer { return w.Uint(uint64(n)) }

// Bool writes 1 or 0.
func (w *Writer) Bool(b bool) *Writer {
	if b {
		return w.Uint(1)
	}
	return w.Uint(0)
}

// Bytes writes a byte string.
func (w *Writer) Bytes(b []byte) *Writer {
	if len(b) <= math.MaxUint8 {
		w.buf = append(w.buf, msgpcode.Bin8, byte(len(b)))
	} else {
		w.wide(msgpcode.Bin16, uint32(len(b)))
	}
	w.buf = append(w.buf, b...)
	return w
}

// Station writes an ID and a life as one number.
func (w *Writer) Station(s shar.Station) *Writer { return w.Uint(uint64(s.ID)<<32 | uint64(s.Life)) }

// HID writes an array of IDs.
func (w *Writer) HID(hid shar.HID) *Writer {
	w.Array(len(hid))
	for _, id := range hid {
		w.Uint32(uint32(id))
	}
	return w
}

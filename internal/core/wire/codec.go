// Package wire is the format of everything that stations send each other.
//
// Control messages are msgpack arrays, read by hand with every length and range
// checked. A reader skips the fields that follow the ones it knows, and reads
// missing ones as zero, so that neighbouring releases can share a mesh.
package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/shar-mesh/shar"
)

// Writer encodes msgpack into a buffer that it uses again for each message.
type Writer struct {
	buf sink
	enc *msgpack.Encoder
}

// sink never fails, so no write of the encoder does.
type sink []byte

func (s *sink) Write(p []byte) (int, error) { *s = append(*s, p...); return len(p), nil }
func (s *sink) WriteByte(b byte) error      { *s = append(*s, b); return nil }

// Begin starts a message of n fields.
func (w *Writer) Begin(n int) *Writer {
	if w.enc == nil {
		w.enc = msgpack.NewEncoder(&w.buf)
	}
	w.buf = w.buf[:0]
	return w.Array(n)
}

// Done returns the message, which is valid until the next Begin.
func (w *Writer) Done() []byte { return w.buf }

// Array starts an array of n elements.
func (w *Writer) Array(n int) *Writer { _ = w.enc.EncodeArrayLen(n); return w }

// Uint writes a number in as few bytes as it needs.
func (w *Writer) Uint(n uint64) *Writer { _ = w.enc.EncodeUint(n); return w }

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
	_ = w.enc.EncodeBytesLen(len(b))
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

// maxDepth bounds the nesting of arrays that are read.
const maxDepth = 8

// Reader decodes msgpack. After an error every read gives zero, and Done
// returns the first error.
type Reader struct {
	src   bytes.Reader
	data  []byte
	dec   *msgpack.Decoder
	left  [maxDepth]int // elements unread in each open array
	depth int
	err   error
}

// Begin opens a message.
func (r *Reader) Begin(data []byte) *Reader {
	r.src.Reset(data)
	if r.dec == nil {
		r.dec = msgpack.NewDecoder(&r.src)
	}
	r.data, r.depth, r.err = data, 0, nil
	r.left[0] = 1
	r.Array(math.MaxInt32)
	return r
}

// Done skips the rest of the message, and reports whether it was sound.
func (r *Reader) Done() error {
	r.End()
	r.src.Reset(nil)
	r.data = nil
	return r.err
}

func (r *Reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// next reports whether the open array has another element, and counts it.
func (r *Reader) next() bool {
	if r.err != nil || r.left[r.depth] == 0 {
		return false
	}
	r.left[r.depth]--
	return true
}

// Array opens an array of at most limit elements and returns its length. Each
// call needs an End.
func (r *Reader) Array(limit int) int {
	n := 0
	if r.next() {
		var err error
		if n, err = r.dec.DecodeArrayLen(); err != nil {
			r.fail(err)
		} else if n < 0 || n > limit || n > r.src.Len() {
			r.fail(fmt.Errorf("an array claims %d elements", n))
		}
	}
	if r.err != nil {
		n = 0
	}
	r.depth++
	r.left[r.depth] = n
	return n
}

// Struct opens an array that holds the fields of one value.
func (r *Reader) Struct() { r.Array(math.MaxInt32) }

// End skips what is left of the open array, and closes it.
func (r *Reader) End() {
	// Skipping counts elements instead of recursing, so nesting costs nothing.
	for todo := r.left[r.depth]; todo > 0 && r.err == nil; todo-- {
		if todo += r.skipOne(); todo > r.src.Len()+1 {
			r.fail(errors.New("the message is cut short"))
		}
	}
	r.depth--
}

// skipOne skips a value's head, and returns how many values are inside it.
func (r *Reader) skipOne() (inner int) {
	c, err := r.dec.PeekCode()
	size := 0
	switch {
	case err != nil:
	case msgpcode.IsFixedArray(c) || c == msgpcode.Array16 || c == msgpcode.Array32:
		inner, err = r.dec.DecodeArrayLen()
	case msgpcode.IsFixedMap(c) || c == msgpcode.Map16 || c == msgpcode.Map32:
		inner, err = r.dec.DecodeMapLen()
		inner = 2 * min(inner, r.src.Len()+1)
	case msgpcode.IsString(c) || msgpcode.IsBin(c):
		size, err = r.dec.DecodeBytesLen()
	case msgpcode.IsExt(c):
		_, size, err = r.dec.DecodeExtHeader()
	default:
		err = r.dec.Skip()
	}
	if err == nil && (inner < 0 || inner > r.src.Len()) {
		err = errors.New("the message is cut short")
	}
	if err != nil {
		r.fail(err)
		return 0
	}
	r.take(size)
	return inner
}

func (r *Reader) take(n int) []byte {
	rest := r.data[len(r.data)-r.src.Len():]
	if n < 0 || n > len(rest) {
		r.fail(errors.New("the message is cut short"))
		return nil
	}
	r.src.Reset(rest[n:])
	return rest[:n]
}

// Uint reads a number of at most limit.
func (r *Reader) Uint(limit uint64) uint64 {
	if !r.next() {
		return 0
	}
	// The decoder would take nil and negative numbers too.
	at := len(r.data) - r.src.Len()
	n, err := r.dec.DecodeUint64()
	if err != nil {
		r.fail(err)
		return 0
	}
	if c := r.data[at]; n > limit || c == msgpcode.Nil || (c > msgpcode.Uint64 && n > math.MaxInt64) {
		r.fail(fmt.Errorf("a number is not from 0 to %d", limit))
		return 0
	}
	return n
}

// Uint32 reads a 32-bit number.
func (r *Reader) Uint32() uint32 { return uint32(r.Uint(math.MaxUint32)) }

// Uint64 reads a 64-bit number.
func (r *Reader) Uint64() uint64 { return r.Uint(math.MaxUint64) }

// Int reads a number of at most limit.
func (r *Reader) Int(limit int) int { return int(r.Uint(uint64(limit))) }

// Bool reads 1 or 0.
func (r *Reader) Bool() bool { return r.Uint(1) == 1 }

// Bytes reads a copy of a byte string of at most limit bytes.
func (r *Reader) Bytes(limit int) []byte {
	if !r.next() {
		return nil
	}
	n, err := r.dec.DecodeBytesLen()
	if err == nil && n > limit {
		err = fmt.Errorf("a string has more than %d bytes", limit)
	}
	if err != nil {
		r.fail(err)
		return nil
	}
	return append([]byte(nil), r.take(n)...)
}

// Station reads an ID and a life.
func (r *Reader) Station() shar.Station {
	n := r.Uint64()
	return shar.Station{ID: shar.ID(n >> 32), Life: uint32(n)}
}

// ID reads an ID, which may be 0.
func (r *Reader) ID() shar.ID { return shar.ID(r.Uint32()) }

// HID reads an array of IDs.
func (r *Reader) HID() shar.HID {
	var hid shar.HID
	if n := r.Array(shar.MaxRank + 1); n > 0 {
		hid = make(shar.HID, n)
		for i := range hid {
			hid[i] = r.ID()
		}
	}
	r.End()
	return hid
}

// readList appends at most limit structs to list. The list grows as they are
// read, so a false length allocates nothing.
func readList[T any](r *Reader, list []T, limit int, read func() T) []T {
	for n := r.Array(limit); n > 0 && r.err == nil; n-- {
		r.Struct()
		list = append(list, read())
		r.End()
	}
	r.End()
	return list
}

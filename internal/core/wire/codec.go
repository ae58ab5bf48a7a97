// Package wire is the format of everything that stations send each other.
//
// Control messages are msgpack arrays, read by hand with every length and range
// checked. A reader skips the fields that follow the ones it knows, and reads
// missing ones as zero, so that neighbouring releases can share a mesh.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/shar-mesh/shar"
)

// maxDepth bounds the nesting of arrays that are read.
const maxDepth = 8

var errCutShort = errors.New("the message is cut short")

// Reader decodes msgpack. After an error every read gives zero, and Done
// returns the first error.
type Reader struct {
	data    []byte // what is unread
	general *general
	left    [maxDepth]int // elements unread in each open array
	depth   int
	err     error
}

// general is the library's decoder. The forms that a Writer mostly uses are read without it,
// several times faster.
type general struct {
	src bytes.Reader
	dec *msgpack.Decoder
}

// decodeWith reads with the general decoder.
func decodeWith[T any](r *Reader, read func(*msgpack.Decoder) (T, error)) T {
	if r.general == nil {
		r.general = new(general)
		r.general.dec = msgpack.NewDecoder(&r.general.src)
	}
	src := &r.general.src
	src.Reset(r.data)
	value, err := read(r.general.dec)
	r.fail(err)
	r.data = r.data[len(r.data)-src.Len():]
	src.Reset(nil)
	return value
}

// starts reports whether the next value has a code, and at least n bytes after that.
func (r *Reader) starts(code byte, n int) bool { return len(r.data) > n && r.data[0] == code }

// Begin opens a message.
func (r *Reader) Begin(data []byte) *Reader {
	r.data, r.depth, r.err = data, 0, nil
	r.left[0] = 1
	r.Array(math.MaxInt32)
	return r
}

// Done skips the rest of the message, and reports whether it was sound.
func (r *Reader) Done() error {
	r.End()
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
		switch {
		case len(r.data) > 0 && msgpcode.IsFixedArray(r.data[0]):
			n, r.data = int(r.data[0]&msgpcode.FixedArrayMask), r.data[1:]
		case r.starts(msgpcode.Array16, 2):
			n, r.data = int(binary.BigEndian.Uint16(r.data[1:])), r.data[3:]
		default:
			n = decodeWith(r, (*msgpack.Decoder).DecodeArrayLen)
		}
		if n < 0 || n > limit || n > len(r.data) {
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
		if todo += r.skipOne(); todo > len(r.data)+1 {
			r.fail(errCutShort)
		}
	}
	r.depth--
}

// skipOne skips a value's head, and returns how many values are inside it.
func (r *Reader) skipOne() (inner int) {
	size := 0
	inner = decodeWith(r, func(dec *msgpack.Decoder) (inner int, err error) {
		switch c, end := dec.PeekCode(); {
		case end != nil:
			err = end
		case msgpcode.IsFixedArray(c) || c == msgpcode.Array16 || c == msgpcode.Array32:
			inner, err = dec.DecodeArrayLen()
		case msgpcode.IsFixedMap(c) || c == msgpcode.Map16 || c == msgpcode.Map32:
			inner, err = dec.DecodeMapLen()
			inner = 2 * min(inner, len(r.data))
		case msgpcode.IsString(c) || msgpcode.IsBin(c):
			size, err = dec.DecodeBytesLen()
		case msgpcode.IsExt(c):
			_, size, err = dec.DecodeExtHeader()
		default:
			err = dec.Skip()
		}
		return inner, err
	})
	if inner < 0 || inner > len(r.data) {
		r.fail(errCutShort)
	}
	if r.take(size); r.err != nil {
		return 0
	}
	return inner
}

func (r *Reader) take(n int) (taken []byte) {
	if n < 0 || n > len(r.data) {
		r.fail(errCutShort)
		return nil
	}
	taken, r.data = r.data[:n], r.data[n:]
	return taken
}

// Uint reads a number of at most limit.
func (r *Reader) Uint(limit uint64) (n uint64) {
	if !r.next() {
		return 0
	}
	natural := true
	switch b := r.data; {
	case len(b) > 0 && b[0] <= msgpcode.PosFixedNumHigh:
		n, r.data = uint64(b[0]), b[1:]
	case r.starts(msgpcode.Uint8, 1):
		n, r.data = uint64(b[1]), b[2:]
	case r.starts(msgpcode.Uint16, 2):
		n, r.data = uint64(binary.BigEndian.Uint16(b[1:])), b[3:]
	case r.starts(msgpcode.Uint32, 4):
		n, r.data = uint64(binary.BigEndian.Uint32(b[1:])), b[5:]
	case r.starts(msgpcode.Uint64, 8):
		n, r.data = binary.BigEndian.Uint64(b[1:]), b[9:]
	default:
		// The decoder would take nil and negative numbers too.
		n = decodeWith(r, (*msgpack.Decoder).DecodeUint64)
		natural = r.err == nil && b[0] != msgpcode.Nil && n <= math.MaxInt64
	}
	if !natural || n > limit {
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
	var n int
	if r.starts(msgpcode.Bin8, 1) {
		n, r.data = int(r.data[1]), r.data[2:]
	} else {
		n = decodeWith(r, (*msgpack.Decoder).DecodeBytesLen)
	}
	if n > limit {
		r.fail(fmt.Errorf("a string has more than %d bytes", limit))
	}
	if r.err != nil {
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

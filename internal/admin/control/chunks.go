package control

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"slices"
)

// A Unix socket has no reset. So the daemon's half of a stream is sent in chunks, each
// after its length in two bytes, and is whole only if an empty chunk ends it.

var errCutShort = errors.New("the connection was reset, or the daemon has stopped: see 'shard status' on both nodes")

// chunkWriter is the daemon's end.
type chunkWriter struct{ Stream }

func (w chunkWriter) Write(b []byte) (n int, err error) {
	for chunk := range slices.Chunk(b, math.MaxUint16) {
		parts := net.Buffers{binary.BigEndian.AppendUint16(nil, uint16(len(chunk))), chunk}
		if _, err := parts.WriteTo(w.Stream); err != nil {
			return n, err
		}
		n += len(chunk)
	}
	return n, nil
}

func (w chunkWriter) CloseWrite() error {
	_, err := w.Stream.Write([]byte{0, 0})
	return err
}

// chunkReader is the command's end.
type chunkReader struct {
	Stream
	left  int // of the present chunk
	ended bool
}

func (r *chunkReader) Read(b []byte) (int, error) {
	if r.left == 0 && !r.ended {
		var length [2]byte
		if _, err := io.ReadFull(r.Stream, length[:]); err != nil {
			return 0, cutShort(err)
		}
		r.left = int(binary.BigEndian.Uint16(length[:]))
		r.ended = r.left == 0
	}
	if r.ended {
		return 0, io.EOF
	}
	n, err := r.Stream.Read(b[:min(len(b), r.left)])
	r.left -= n
	return n, cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}

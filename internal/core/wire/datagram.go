package wire

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/shar-mesh/shar"
)

// The range of wire versions that this release speaks. Version 2 adds the choice of
// adjacencies, detours, and each link's stream. Its handshakes are those of version 1, and say so.
const (
	MinVersion       = 1
	MaxVersion       = 2
	HandshakeVersion = 1
)

// The types of datagram, which is each one's first byte. Those of the data path
// have the top bit set, so that a socket filter can tell them apart.
const (
	DatagramHello    = 0x01
	DatagramInit     = 0x02
	DatagramResponse = 0x03
	DatagramSealed   = 0x04
	DatagramRevoked  = 0x05
	DatagramData     = 0x81
	DatagramFragment = 0x82
	DatagramDetour   = 0x83
	DatagramAck      = 0x84
	DatagramStream   = 0xc0 // and StreamFlags
)

// IsData reports whether a datagram belongs to the data path.
func IsData(datagram []byte) bool { return len(datagram) > 0 && datagram[0]&0x80 != 0 }

// MaxDatagram fills a 1500-byte link over IPv6.
const MaxDatagram = 1452

// PrefixSize is the start of every datagram under a link's keys: its type, the
// receiver's 24-bit index for those keys, and a 48-bit counter.
const PrefixSize = 10

// PutPrefix writes that start.
func PutPrefix(b []byte, kind byte, index uint32, counter uint64) {
	binary.BigEndian.PutUint64(b[2:], counter)
	binary.BigEndian.PutUint32(b, uint32(kind)<<24|index)
}

// Prefix reads it.
func Prefix(b []byte) (index uint32, counter uint64) {
	return binary.BigEndian.Uint32(b) & (1<<24 - 1), binary.BigEndian.Uint64(b[2:]) & (1<<48 - 1)
}

// Limits on text from other nodes.
const (
	MaxMeshName = 64
	MaxNodeName = 63
)

// HelloTagSize is the length of the MAC that ends a hello.
const HelloTagSize = 16

// MaxAdjacencies bounds the list in a hello.
const MaxAdjacencies = 32

// Hello announces a station. Its format is the same in every wire version.
type Hello struct {
	MinVersion, MaxVersion int
	From                   shar.Station
	Seq                    uint64
	Next                   time.Duration // until the sender's next hello
	// Answer marks a hello that was sent to one station because the sender has no
	// link with it.
	Answer bool
	Mesh   string
	Fanout int
	Trust  int
	// Crowded says that the sender hears too many to be adjacent to all. Only then does
	// it list its Adjacencies, each as a hash of the station.
	Crowded     bool
	Adjacencies []uint32
}

// AppendHello appends a hello, less its MAC.
func (w *Writer) AppendHello(b []byte, h *Hello) []byte {
	fields := 9
	if h.Crowded {
		fields += 2
	}
	w.Begin(fields).Int(h.MinVersion).Int(h.MaxVersion).Station(h.From).Uint(h.Seq).Int(int(h.Next.Milliseconds()))
	w.Bool(h.Answer).Bytes([]byte(h.Mesh)).Int(h.Fanout).Int(h.Trust)
	if h.Crowded {
		w.Bool(true).Array(len(h.Adjacencies))
		for _, mark := range h.Adjacencies {
			w.Uint32(mark)
		}
	}
	return append(append(b, DatagramHello), w.Done()...)
}

// Hello decodes a hello, less its MAC.
func (r *Reader) Hello(b []byte) (Hello, error) {
	r.Begin(b[1:])
	h := Hello{
		MinVersion: r.Int(math.MaxUint16), MaxVersion: r.Int(math.MaxUint16), From: r.Station(), Seq: r.Uint64(),
		Next:   time.Duration(r.Uint32()) * time.Millisecond,
		Answer: r.Bool(), Mesh: string(r.Bytes(MaxMeshName)), Fanout: r.Int(math.MaxInt32), Trust: r.Int(math.MaxUint8),
		Crowded: r.Bool(),
	}
	for range r.Array(MaxAdjacencies) {
		h.Adjacencies = append(h.Adjacencies, r.Uint32())
	}
	r.End()
	if err := r.Done(); err != nil {
		return h, err
	}
	if h.From.ID == 0 || h.From.Life == 0 {
		return h, errors.New("a hello names no station")
	}
	return h, nil
}

package wire

import (
	"encoding/binary"

	"github.com/shar-mesh/shar"
)

// A detour carries a data datagram along a list of stations, round a silent link:
//
//	0   prefix and link tag, which covers all the rest
//	22  how many stations follow the receiver
//	23  their IDs, then the data datagram from its offset 22 on
//
// The last station gets the data datagram alone.

// MaxDetour bounds the list.
const MaxDetour = 32

// Detour returns a new detour for a data datagram, and the copy of that within it.
func Detour(via []shar.ID, datagram []byte) (detour, inner []byte) {
	detour = append(make([]byte, TaggedFrom, len(datagram)+1+4*len(via)), byte(len(via)))
	for _, id := range via {
		detour = binary.BigEndian.AppendUint32(detour, uint32(id))
	}
	detour = append(detour, datagram[TaggedFrom:]...)
	return detour, detour[1+4*len(via):]
}

// NextOfDetour takes the first station off a detour's list, in place. It returns the
// detour for that station, or nil if it is the last, and the data datagram. Neither has
// a prefix or a link tag yet. Inner is nil if the detour is malformed.
func NextOfDetour(detour []byte) (next shar.ID, rest, inner []byte) {
	if len(detour) <= TaggedFrom {
		return 0, nil, nil
	}
	n := int(detour[TaggedFrom])
	if n == 0 || n > MaxDetour || len(detour) < 1+4*n+fixedHeader {
		return 0, nil, nil
	}
	next, inner = shar.ID(binary.BigEndian.Uint32(detour[TaggedFrom+1:])), detour[1+4*n:]
	if n > 1 {
		rest = detour[4:]
		rest[TaggedFrom] = byte(n - 1)
	}
	return next, rest, inner
}

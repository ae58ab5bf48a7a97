package link

import (
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A piece is a prefix and a link tag, then 32 bits that name the whole
// datagram, the piece's number, the number of pieces, and its bytes.
const (
	pieceHead = wire.TaggedFrom + 6
	maxPieces = 32
	// assemblies is how many datagrams of one link may be incomplete at a time.
	assemblies = 4
)

// Split sends a stamped datagram that is larger than Size, in pieces. Each
// piece is valid only during the call.
func (w *Way) Split(s *Scratch, datagram []byte, send func(piece []byte)) {
	room := w.Size - pieceHead
	count := (len(datagram) + room - 1) / room
	if s.piece == nil {
		s.piece = make([]byte, wire.MaxDatagram)
	}
	id := uint32(w.keys.sent.Add(1))
	for i := range count {
		part := datagram[i*len(datagram)/count : (i+1)*len(datagram)/count]
		piece := append(be.AppendUint32(s.piece[:wire.TaggedFrom], id), byte(i), byte(count))
		piece = append(piece, part...)
		w.keys.stamp(s, wire.DatagramPiece, piece, piece[wire.TaggedFrom:])
		send(piece)
	}
}

type assembly struct {
	slots [assemblies]struct {
		id    uint32
		have  uint32
		count byte
		parts [maxPieces][]byte
	}
	next int
}

// Assemble takes an authentic piece, and returns the whole datagram once it has
// all of them. Only the goroutine that receives data may call it.
func (k *Keys) Assemble(piece []byte) []byte {
	if len(piece) <= pieceHead || len(piece) > wire.MaxDatagram {
		return nil
	}
	id, number, count := be.Uint32(piece[wire.TaggedFrom:]), piece[pieceHead-2], piece[pieceHead-1]
	if number >= count || count > maxPieces {
		return nil
	}
	if k.pieces == nil {
		k.pieces = &assembly{}
	}
	a := k.pieces
	i := 0
	for i < assemblies && (a.slots[i].id != id || a.slots[i].count != count) {
		i++
	}
	if i == assemblies {
		i, a.next = a.next, (a.next+1)%assemblies
		a.slots[i].id, a.slots[i].count, a.slots[i].have = id, count, 0
	}
	slot := &a.slots[i]
	slot.parts[number] = append(slot.parts[number][:0], piece[pieceHead:]...)
	if slot.have |= 1 << number; uint64(slot.have) != 1<<count-1 {
		return nil
	}
	slot.count = 0
	// The result outlives the call: its receiver may hold it to the end of a batch.
	whole := make([]byte, 0, int(count)*(len(piece)-pieceHead+1))
	for _, part := range slot.parts[:count] {
		whole = append(whole, part...)
	}
	return whole
}

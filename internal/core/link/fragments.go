package link

import (
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A fragment is a prefix and a link tag, then 32 bits that name the whole
// datagram, the fragment's number, the number of fragments, and its bytes.
const (
	fragmentHead = wire.TaggedFrom + 6
	maxFragments = 32
	// assemblies is how many datagrams of one link may be incomplete at a time.
	assemblies = 4
)

// Split sends a stamped datagram that is larger than Size, in fragments. Each
// fragment is valid only during the call.
func (w *NextHop) Split(s *Scratch, datagram []byte, send func(fragment []byte)) {
	room := w.Size - fragmentHead
	count := (len(datagram) + room - 1) / room
	if s.fragment == nil {
		s.fragment = make([]byte, wire.MaxDatagram)
	}
	id := uint32(w.keys.sent.Add(1))
	for i := range count {
		part := datagram[i*len(datagram)/count : (i+1)*len(datagram)/count]
		fragment := append(be.AppendUint32(s.fragment[:wire.TaggedFrom], id), byte(i), byte(count))
		fragment = append(fragment, part...)
		w.keys.stamp(s, wire.DatagramFragment, fragment, fragment[wire.TaggedFrom:])
		send(fragment)
	}
}

type assembly struct {
	slots [assemblies]struct {
		id    uint32
		have  uint32
		count byte
		parts [maxFragments][]byte
	}
	next int
}

// Assemble takes an authentic fragment, and returns the whole datagram once it has
// all of them. Only the goroutine that receives data may call it.
func (k *Keys) Assemble(fragment []byte) []byte {
	if len(fragment) <= fragmentHead || len(fragment) > wire.MaxDatagram {
		return nil
	}
	id, number, count := be.Uint32(fragment[wire.TaggedFrom:]), fragment[fragmentHead-2], fragment[fragmentHead-1]
	if number >= count || count > maxFragments {
		return nil
	}
	a := k.fragments.Load()
	if a == nil {
		a = &assembly{}
		k.fragments.Store(a)
	}
	i := 0
	for i < assemblies && (a.slots[i].id != id || a.slots[i].count != count) {
		i++
	}
	if i == assemblies {
		i, a.next = a.next, (a.next+1)%assemblies
		a.slots[i].id, a.slots[i].count, a.slots[i].have = id, count, 0
	}
	slot := &a.slots[i]
	slot.parts[number] = append(slot.parts[number][:0], fragment[fragmentHead:]...)
	if slot.have |= 1 << number; uint64(slot.have) != 1<<count-1 {
		return nil
	}
	slot.count = 0
	// The result outlives the call: its receiver may hold it to the end of a batch.
	whole := make([]byte, 0, int(count)*(len(fragment)-fragmentHead+1))
	for _, part := range slot.parts[:count] {
		whole = append(whole, part...)
	}
	return whole
}

package link

import "encoding/binary"

// backlog is the part of a control channel's stream that is not yet acknowledged: messages,
// each after its length. It keeps them where they lie, so that all links can share one.
type backlog struct {
	messages [][]byte
	gone     int // bytes of the first that are acknowledged, its length included
	size     int
}

func framedSize(message []byte) int {
	var head [binary.MaxVarintLen64]byte
	return binary.PutUvarint(head[:], uint64(len(message))) + len(message)
}

// add keeps a message, which must never change.
func (b *backlog) add(message []byte) {
	b.messages, b.size = append(b.messages, message), b.size+framedSize(message)
}

// read appends n bytes of the stream, from an offset on.
func (b *backlog) read(out []byte, offset, n int) []byte {
	offset += b.gone
	var head [binary.MaxVarintLen64]byte
	for i := 0; n > 0; i++ {
		for _, part := range [...][]byte{binary.AppendUvarint(head[:0], uint64(len(b.messages[i]))), b.messages[i]} {
			skipped := min(offset, len(part))
			taken := min(n, len(part)-skipped)
			out, offset, n = append(out, part[skipped:skipped+taken]...), offset-skipped, n-taken
		}
	}
	return out
}

// drop forgets the first n bytes.
func (b *backlog) drop(n int) {
	if b.size, b.gone = b.size-n, b.gone+n; b.size == 0 {
		*b = backlog{}
		return
	}
	for b.gone >= framedSize(b.messages[0]) {
		b.gone -= framedSize(b.messages[0])
		b.messages[0], b.messages = nil, b.messages[1:]
	}
}

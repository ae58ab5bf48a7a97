// Package spare lends byte buffers, so that a burst makes little garbage and its
// memory is not kept afterwards. All stations of a process share them, and the
// collector frees those that lie unused.
package spare

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Buffers come in the powers of two from 1<<smallest to 1<<largest bytes.
const smallest, largest = 6, 16

// pools hold each buffer by its first byte, since a slice would have to be boxed.
var pools [largest + 1]sync.Pool

// Get returns an empty buffer with room for n bytes.
func Get(n int) []byte {
	class := bits.Len(uint(max(n, 1<<smallest) - 1))
	if class > largest {
		return make([]byte, 0, n)
	}
	if first, ok := pools[class].Get().(*byte); ok {
		return unsafe.Slice(first, 1<<class)[:0]
	}
	return make([]byte, 0, 1<<class)
}

// Put takes any buffer that nobody will use again.
func Put(b []byte) {
	if class := bits.Len(uint(cap(b))) - 1; class >= smallest && class <= largest {
		pools[class].Put(unsafe.SliceData(b))
	}
}

// Append is append for a buffer that nobody else uses. It gives back one that is outgrown.
func Append(b, more []byte) []byte {
	if n := len(b) + len(more); n > cap(b) && n <= 1<<largest {
		grown := append(Get(n), b...)
		Put(b)
		b = grown
	}
	return append(b, more...)
}

package wire

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

func TestTheCodecAgreesWithTheLibraryAtEveryWidth(t *testing.T) {
	var w Writer
	var r Reader
	for bits := range 65 {
		for _, n := range []uint64{1<<bits - 1, 1 << bits} {
			size := int(n % (1 << 18))
			text := make([]byte, size)
			w.Begin(3).Uint(n).Bytes(text).Array(size)
			var want bytes.Buffer
			enc := msgpack.NewEncoder(&want)
			if err := errors.Join(enc.EncodeArrayLen(3), enc.EncodeUint(n), enc.EncodeBytes(text), enc.EncodeArrayLen(size)); err != nil {
				t.Fatal(err)
			}
			if !bytes.Equal(w.Done(), want.Bytes()) {
				t.Fatalf("%d is written otherwise", n)
			}
			w.Release()
			r.Begin(append(want.Bytes(), text...))
			number, read, length := r.Uint64(), r.Bytes(size), r.Array(size)
			if r.End(); r.Done() != nil || number != n || len(read) != size || length != size {
				t.Fatalf("%d came back as %d, with %d bytes and %d elements: %v", n, number, len(read), length, r.err)
			}
		}
	}
}

func TestASignedFormIsReadIfItIsNotNegative(t *testing.T) {
	var r Reader
	if n := r.Begin([]byte{0x91, 0xd1, 1, 0}).Uint(math.MaxUint16); r.Done() != nil || n != 256 {
		t.Errorf("got %d, %v", n, r.err)
	}
}

func TestEveryCutOfAMessageIsRefused(t *testing.T) {
	for _, whole := range [][]byte{encode(sampleRouting), encode(sampleLocation)} {
		for n := range whole {
			if _, err := decode(whole[:n:n]); err == nil {
				t.Errorf("%d bytes of %d were taken for a message", n, len(whole))
			}
		}
	}
}

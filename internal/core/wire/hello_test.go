package wire

import (
	"reflect"
	"testing"
)

func FuzzHello(f *testing.F) {
	f.Add(new(Writer).AppendHello(nil, &Hello{From: one, Mesh: "shar"})[1:])
	for _, listed := range []int{0, 1, MaxAdjacencies, MaxAdjacencies + 1} {
		f.Add(new(Writer).AppendHello(nil, &Hello{From: one, Mesh: "shar", Crowded: true, Adjacencies: make([]uint32, listed)})[1:])
	}
	f.Add(new(Writer).Begin(11).Int(1).Int(2).Station(one).Int(1).Int(1).Bool(false).Bytes(nil).Int(2).Int(0).Bool(false).Array(1).Int(7).Done())
	f.Fuzz(func(t *testing.T, b []byte) {
		var r Reader
		hello, err := r.Hello(append([]byte{DatagramHello}, b...))
		if err != nil {
			return
		}
		if len(hello.Adjacencies) > MaxAdjacencies {
			t.Errorf("it took %d adjacencies", len(hello.Adjacencies))
		}
		if !hello.Crowded {
			hello.Adjacencies = nil // A list is read from any hello, and written only in a crowd.
		}
		if again, err := r.Hello(new(Writer).AppendHello(nil, &hello)); err != nil || !reflect.DeepEqual(again, hello) {
			t.Errorf("%+v came back as %+v, %v", hello, again, err)
		}
	})
}

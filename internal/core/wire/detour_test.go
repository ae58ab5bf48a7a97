package wire

import (
	"bytes"
	"slices"
	"testing"

	"github.com/shar-mesh/shar"
)

func sampleData() []byte {
	var h Header
	h.Reset(PayloadSealed, shar.HID{1, 16}, shar.HID{2})
	data := append(make([]byte, h.Size()), "payload"...)
	h.Put(data)
	return data
}

// follow takes a detour to its end, and returns the stations and what the last one gets.
func follow(detour []byte) (via []shar.ID, inner []byte) {
	for detour != nil {
		var next shar.ID
		if next, detour, inner = NextOfDetour(detour); inner == nil {
			return via, nil
		}
		via = append(via, next)
	}
	return via, inner
}

func TestADetourVisitsItsStationsInOrder(t *testing.T) {
	data := sampleData()
	var via []shar.ID
	for n := range MaxDetour + 2 {
		detour, within := Detour(via, data)
		if !bytes.Equal(within[TaggedFrom:], data[TaggedFrom:]) {
			t.Errorf("with %d stations, the copy differs", n)
		}
		switch got, inner := follow(detour); {
		case n == 0 || n > MaxDetour:
			if got != nil {
				t.Errorf("a list of %d stations was taken", n)
			}
		case !slices.Equal(got, via) || !bytes.Equal(inner[TaggedFrom:], data[TaggedFrom:]):
			t.Errorf("%v came out as %v, with %x", via, got, inner)
		}
		via = append(via, shar.ID(0x01020304*uint32(n+1)))
	}
}

func FuzzDetour(f *testing.F) {
	detour, _ := Detour([]shar.ID{3, 4, 5}, sampleData())
	for size := range len(detour) + 1 {
		f.Add(detour[:size])
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		via, inner := follow(bytes.Clone(b))
		if inner == nil {
			if via != nil {
				t.Errorf("it was refused only after %v had passed it on", via)
			}
			return
		}
		if again, _ := Detour(via, inner); len(inner) < fixedHeader || len(via) > MaxDetour || !bytes.Equal(again[TaggedFrom:], b[TaggedFrom:]) {
			t.Errorf("%x came back as %x", b, again)
		}
	})
}

package ippacket

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

var pairs = [][2]netip.Addr{
	{netip.MustParseAddr("10.192.0.1"), netip.MustParseAddr("10.192.0.2")},
	{netip.MustParseAddr("fd53::1"), netip.MustParseAddr("fd53::2")},
}

func naiveSum(b []byte, initial uint16) uint16 {
	sum := uint32(initial)
	for i, c := range b {
		sum += uint32(c) << (8 * (1 - i%2))
		sum = sum&0xffff + sum>>16
	}
	return uint16(sum)
}

func TestSumAgreesWithTheDefinition(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for n := range 600 {
		b := bytes.Repeat([]byte{0xff}, n)
		for _, initial := range []uint16{0xffff, 0, uint16(random.Uint64())} {
			if got, want := Sum(b, initial), naiveSum(b, initial); got != want {
				t.Fatalf("%x + %x: got %x, want %x", b, initial, got, want)
			}
			_, _ = random.Read(b)
		}
	}
}

// carrying builds a packet with any protocol and payload.
func carrying(pair [2]netip.Addr, protocol byte, payload []byte) ([]byte, Header) {
	packet := Echo{}.Packet(pair[0], pair[1])
	packet = append(packet[:len(packet)-icmpHeaderLen], payload...)
	if pair[0].Is4() {
		packet[9] = protocol
	} else {
		packet[6] = protocol
	}
	SetLength(packet, len(packet))
	h, _ := Parse(packet)
	return packet, h
}

func TestParseIsStrictAndFree(t *testing.T) {
	for _, pair := range pairs {
		packet := Echo{ID: 1, Seq: 2, Data: []byte("x")}.Packet(pair[0], pair[1])
		h, ok := Parse(packet)
		echo, isEcho := ParseEcho(packet, h)
		if !ok || h.Source != pair[0] || h.Destination != pair[1] || !isEcho || echo.Reply || echo.Seq != 2 || string(echo.Data) != "x" {
			t.Errorf("got %+v, %+v", h, echo)
		}
		for n := range len(packet) + 2 {
			if _, ok := Parse(append(slices.Clone(packet), 0)[:n]); ok != (n == len(packet)) {
				t.Errorf("%d of %d bytes: accepted is %v", n, len(packet), ok)
			}
		}
		if n := testing.AllocsPerRun(10, func() { Parse(packet) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
	}
	_, h := carrying(pairs[1], hopByHop, []byte{fragment, 8: UDP, 11: 8, 15: 0})
	if h.Protocol != UDP || h.Len != 56 || !h.LaterFragment {
		t.Errorf("extension headers: got %+v", h)
	}
}

func TestErrorsAreBoundedAndNeverAboutErrors(t *testing.T) {
	for i, pair := range pairs {
		packet, h := carrying(pair, UDP, make([]byte, 1300))
		for _, answer := range [][]byte{Unreachable(packet, h), TooBig(packet, h, 1280)} {
			got, ok := Parse(answer)
			if !ok || got.Destination != pair[0] || len(answer) != []int{576, 1280}[i] || Unreachable(answer, got) != nil {
				t.Errorf("got %+v, %d bytes", got, len(answer))
			}
		}
		if h.Destination = netip.MustParseAddr("ff02::1"); Unreachable(packet, h) != nil {
			t.Error("multicast caused an error")
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, pair := range pairs {
		f.Add(Echo{}.Packet(pair[0], pair[1]))
		syn, _ := carrying(pair, TCP, []byte{12: 6 << 4, 13: 0x02, 20: 2, 4, 0xff, 0xff})
		f.Add(syn)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		h, ok := Parse(packet)
		if !ok {
			return
		}
		ParseEcho(packet, h)
		for _, answer := range [][]byte{Unreachable(packet, h), TooBig(packet, h, 1280)} {
			if _, ok := Parse(answer); answer != nil && !ok {
				t.Errorf("built %x", answer)
			}
		}
	})
}

func BenchmarkSum(b *testing.B) {
	data := make([]byte, 1380)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		Sum(data, 0)
	}
}

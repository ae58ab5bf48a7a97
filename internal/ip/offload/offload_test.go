package offload

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

// The kernel is the independent judge of both directions: see package tun's
// tests. These cover the sizes and the damage that it seldom produces.

const head, tail = 24, 16

func large(ipv4 bool, payloadLen, segmentSize int) (header [HeaderLen]byte, packet []byte) {
	h := virtioHeader{flags: needsChecksum, gsoType: gsoTCP6, segmentSize: segmentSize}
	packet = []byte{0x60, 6: ippacket.TCP, 7: 64, 8: 0xfd, 24: 0xfd, 39: 2}
	if ipv4 {
		h.gsoType, packet = gsoTCP4, []byte{0x45, 8: 64, 9: ippacket.TCP, 12: 10, 16: 10, 19: 2}
	}
	h.encode(header[:])
	payload := make([]byte, payloadLen)
	_, _ = rand.NewChaCha8([32]byte{}).Read(payload)
	tcp := []byte{1: 1, 3: 2, tcpSequence: 0xff, 0xff, 0xff, tcpOffset: 8 << 4, tcpFlags: flagACK | flagPSH, 31: 0}
	packet = slices.Concat(packet, tcp, payload)
	ippacket.SetLength(packet, len(packet))
	return header, packet
}

func split(header [HeaderLen]byte, packet []byte, room int) (segments [][]byte) {
	buf := make([]byte, max(room, head+len(packet)))
	copy(buf[head:], packet)
	stride, used := Split(&header, buf, len(packet), head, tail)
	for slot := range slices.Chunk(buf[:used], max(stride, 1)) {
		segments = append(segments, slot[head:len(slot)-tail])
	}
	return segments
}

func join(packets [][]byte) (count int, header [HeaderLen]byte, packet []byte) {
	var prefix [MaxPrefix]byte
	count, skip := Join(packets, &prefix)
	packet = prefix[HeaderLen : HeaderLen+skip]
	for _, p := range packets[:count] {
		packet = append(packet, p[skip:]...)
	}
	return count, [HeaderLen]byte(prefix[:]), packet
}

func TestJoinUndoesSplit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 300 {
		size := 1 + random.IntN(1000)
		payloadLen := size + 1 + random.IntN(size*(MaxSegments-1))
		header, packet := large(i%2 == 0, payloadLen, size)
		segments := split(header, packet, 1<<17)
		count, _, joined := join(segments)
		checksumAt := len(packet) - payloadLen - 32 + tcpChecksum
		clear(joined[checksumAt:][:2])
		if count != (payloadLen+size-1)/size || !bytes.Equal(joined, packet) {
			t.Fatalf("%d bytes in segments of %d: joined %d of %d", payloadLen, size, count, len(segments))
		}
	}
}

func TestDamageAndGapsEndARun(t *testing.T) {
	for _, ipv4 := range []bool{true, false} {
		header, packet := large(ipv4, 400, 100)
		segments := split(header, packet, 1<<12)
		for at := range segments[2] {
			segments[2][at] ^= 4
			if count, _, _ := join(segments); count != 2 {
				t.Errorf("with byte %d damaged, %d were joined", at, count)
			}
			segments[2][at] ^= 4
		}
		if count, _, _ := join(slices.Delete(segments, 1, 2)); count != 1 {
			t.Errorf("%d were joined across a gap", count)
		}
	}
}

func FuzzSplitAndJoin(f *testing.F) {
	for _, ipv4 := range []bool{true, false} {
		header, packet := large(ipv4, 300, 7)
		f.Add(append(header[:], packet...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) < HeaderLen {
			return
		}
		segments := split([HeaderLen]byte(data), data[HeaderLen:], 1<<11)
		if len(segments) < 2 {
			return
		}
		count, header, joined := join(segments)
		if again := split(header, joined, 1<<11); len(again) != count {
			t.Errorf("%d segments came back as %d", count, len(again))
		}
	})
}

func BenchmarkSplit(b *testing.B) {
	header, packet := large(true, 44*1348, 1348)
	buf := make([]byte, 1<<16)
	copy(buf[head:], packet)
	b.SetBytes(int64(len(packet)))
	for b.Loop() {
		copy(buf[head:], packet[:52])
		Split(&header, buf, len(packet), head, tail)
	}
}

func BenchmarkJoin(b *testing.B) {
	header, packet := large(true, 44*1348, 1348)
	segments := split(header, packet, 1<<16)
	var prefix [MaxPrefix]byte
	b.SetBytes(int64(len(packet)))
	for b.Loop() {
		Join(segments, &prefix)
	}
}

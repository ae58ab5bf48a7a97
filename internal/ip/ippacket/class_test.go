package ippacket

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
)

// classed builds a UDP packet with a traffic class. Over IPv6, its flow label is all ones.
func classed(pair [2]netip.Addr, class byte) []byte {
	packet, _ := carrying(pair, UDP, make([]byte, 8))
	if pair[0].Is4() {
		packet[1] = class
	} else {
		copy(packet, []byte{0x60 | class>>4, class<<4 | 0xf, 0xff, 0xff})
	}
	SetLength(packet, len(packet))
	return packet
}

func TestEveryTrafficClassIsReadAndOnlyECTIsMarked(t *testing.T) {
	for _, pair := range pairs {
		for i := range 256 {
			class := byte(i)
			packet := classed(pair, class)
			if dscp, ecn := TrafficClass(packet); dscp != class>>2 || ecn != class&3 {
				t.Fatalf("%v, class %#x: DSCP %d, ECN %d", pair[0], class, dscp, ecn)
			}
			want, capable := slices.Clone(packet), class&3 != NotECT
			if capable {
				want = classed(pair, class|Congested)
			}
			if marked := MarkCongestion(packet); marked != capable || !bytes.Equal(packet, want) {
				t.Fatalf("%v, class %#x: marked is %v, got %x, want %x", pair[0], class, marked, packet, want)
			}
			if pair[0].Is4() && naiveSum(packet[:20], 0) != 0xffff {
				t.Fatalf("class %#x: the header's checksum is wrong", class)
			}
		}
		whole := classed(pair, 2)
		for n := range whole {
			if cut := slices.Clone(whole[:n]); MarkCongestion(cut) || !bytes.Equal(cut, whole[:n]) {
				t.Errorf("%v: the first %d bytes of a packet were marked", pair[0], n)
			}
		}
	}
}

func TestFlowHashFollowsAddressesProtocolPortsAndKey(t *testing.T) {
	for _, pair := range pairs {
		hash := func(pair [2]netip.Addr, protocol byte, payload string, key uint64) uint64 {
			packet, h := carrying(pair, protocol, []byte(payload))
			return FlowHash(packet, &h, key)
		}
		base := hash(pair, UDP, "ssdd0000", 1)
		if hash(pair, UDP, "ssdd1111 and more", 1) != base {
			t.Errorf("%v: what follows the ports counts", pair[0])
		}
		for what, other := range map[string]uint64{
			"source":           hash([2]netip.Addr{pair[0].Prev(), pair[1]}, UDP, "ssdd0000", 1),
			"destination":      hash([2]netip.Addr{pair[0], pair[1].Next()}, UDP, "ssdd0000", 1),
			"protocol":         hash(pair, TCP, "ssdd0000", 1),
			"source port":      hash(pair, UDP, "sSdd0000", 1),
			"destination port": hash(pair, UDP, "ssdD0000", 1),
			"key":              hash(pair, UDP, "ssdd0000", 2),
		} {
			if other == base {
				t.Errorf("%v: the %s does not count", pair[0], what)
			}
		}
		const gre = 47
		if hash(pair, gre, "aaaa", 1) != hash(pair, gre, "bbbb", 1) || hash(pair, UDP, "aaa", 1) != hash(pair, UDP, "bbb", 1) {
			t.Errorf("%v: bytes that are no ports count", pair[0])
		}
		first, h := carrying(pair, UDP, []byte("ssdd0000"))
		later, _ := carrying(pair, UDP, []byte("the rest"))
		if h.Fragment = true; FlowHash(first, &h, 1) != FlowHash(later, &h, 1) {
			t.Errorf("%v: the fragments of a packet part", pair[0])
		}
	}
}

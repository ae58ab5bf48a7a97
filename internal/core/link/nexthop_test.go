package link_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
)

func TestMarksAreStrippedOnlyForVersion1(t *testing.T) {
	packet := ippacket.Echo{}.Packet(netip.MustParseAddr("10.192.0.1"), netip.MustParseAddr("10.192.0.2"))
	packet[1] = 46<<2 | 2 // EF and ECT
	ippacket.SetLength(packet, len(packet))
	for version, want := range map[int]wire.Marks{1: 0, 2: wire.ECT | wire.ClassMarks(wire.Expedited)} {
		m, a, b := stationtest.Pair()
		if version == 1 {
			a.Links.PretendVersion1()
		}
		var h wire.Header
		m.Passes = func(from, _ shar.ID, d []byte) bool {
			if from == 1 && stationtest.Payload(wire.PayloadSealed, d) != nil {
				h.Parse(d)
			}
			return true
		}
		a.Send(2, packet)
		if m.Run(time.Second); len(b.Delivered) != 1 || h.Marks != want {
			t.Errorf("version %d: %d packets arrived, with the marks %#x", version, len(b.Delivered), h.Marks)
		}
	}
}

package plane_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestARelayPassesThePayloadOnUnread(t *testing.T) {
	m, packet := stationtest.New(3), stationtest.Packet(7, 200)
	sealed := map[shar.ID][]byte{}
	m.Passes = func(from, to shar.ID, datagram []byte) bool {
		if payload := stationtest.Payload(wire.PayloadSealed, datagram); len(payload) > len(packet) {
			sealed[from] = payload
		}
		return from == 2 || to == 2
	}
	m.Run(5 * time.Second)
	m.Nodes[0].Send(3, packet)
	m.Run(time.Second)
	if got := m.Nodes[2].Delivered; len(got) != 1 || !bytes.Equal(got[0], packet) || len(m.Nodes[1].Delivered) != 0 {
		t.Fatalf("the far end got %d packets, and the relay %d", len(got), len(m.Nodes[1].Delivered))
	}
	if sealed[1] == nil || !bytes.Equal(sealed[1], sealed[2]) || bytes.Contains(sealed[1], packet[20:40]) {
		t.Error("the payload is to cross both links sealed, and unchanged")
	}
}

func TestNoByteOfADatagramCanBeChangedUnnoticed(t *testing.T) {
	for i := 1; ; i++ {
		m, a, b := stationtest.Pair()
		var sent []byte
		m.Passes = func(_, _ shar.ID, datagram []byte) bool {
			if stationtest.Payload(wire.PayloadSealed, datagram) != nil {
				sent = datagram
			}
			return false
		}
		a.Send(2, stationtest.Packet(0, 20))
		if m.Run(time.Millisecond); sent == nil {
			t.Fatal("nothing was sent")
		} else if i == len(sent) {
			return
		}
		sent[i] ^= 1
		b.Receive(1, sent)
		if n := b.Totals(); len(b.Delivered) > 0 || n[tally.DropUnauthenticated]+n[tally.DropAltered]+n[tally.DropMalformed]+n[tally.DropNoSession] != 1 {
			t.Errorf("with byte %d changed, %d packets were delivered, and the counts are %v", i, len(b.Delivered), n)
		}
	}
}

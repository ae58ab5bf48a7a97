package node

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestWaitingControlDatagramsAreBounded(t *testing.T) {
	sender := func(host, port int) link.Addr {
		return link.Addr{To: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(host >> 8), byte(host)}), uint16(port))}
	}
	hello := append([]byte{wire.DatagramHello}, make([]byte, 40)...)
	n := new(Node)
	in := &n.inbox
	in.init()
	for range 2 { // The second time, the sender has its share back.
		for port := range 200 {
			n.queueControl(sender(0, port), hello)
		}
		if len(in.strangers) != 128 {
			t.Fatalf("one sender has %d waiting", len(in.strangers))
		}
		for len(in.strangers) > 0 {
			in.release(<-in.strangers)
		}
	}
	for host := range 2000 {
		n.queueControl(sender(host, 1), hello)
		in.addControl(in.linked, sender(host, 1), hello)
	}
	if refused := n.tally.Get(tally.LimitControl); len(in.strangers) != 512 || len(in.linked) != 1024 || refused != 2*72+1488 {
		t.Errorf("%d of strangers and %d of links wait, and %d were counted as refused", len(in.strangers), len(in.linked), refused)
	}
}

func TestAFloodCrowdsOutOnlyItsSender(t *testing.T) {
	var in inbox
	in.init()
	add := func(i byte) bool {
		return in.addControl(in.strangers, link.Addr{To: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, i}), 1)}, []byte{1})
	}
	for range 2 * maxStrangers {
		add(0)
	}
	// Another sender shares its hash once in 256.
	if len(in.strangers) != maxPerSender || !slices.ContainsFunc([]byte{1, 2, 3, 4}, add) {
		t.Errorf("%d datagrams wait", len(in.strangers))
	}
	take(in.strangers, maxStrangers, in.release)
	if !add(0) {
		t.Error("the sender's share was not given back")
	}
}

package daemon

import (
	"net/netip"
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
	d := new(Daemon)
	in := &d.inbox
	in.init()
	for range 2 { // The second time, the sender has its share back.
		for port := range 200 {
			d.queueControl(sender(0, port), hello)
		}
		if len(in.strangers) != 128 {
			t.Fatalf("one sender has %d waiting", len(in.strangers))
		}
		for len(in.strangers) > 0 {
			in.release(<-in.strangers)
		}
	}
	for host := range 2000 {
		d.queueControl(sender(host, 1), hello)
		in.addControl(in.linked, sender(host, 1), hello)
	}
	if refused := d.tally.Get(tally.LimitControl); len(in.strangers) != 512 || len(in.linked) != 1024 || refused != 2*72+1488 {
		t.Errorf("%d of strangers and %d of links wait, and %d were counted as refused", len(in.strangers), len(in.linked), refused)
	}
}

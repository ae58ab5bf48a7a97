package traffic

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv6"
)

const (
	// A flow without a pace sends in batches, with at most batchesUnderWay of them not
	// yet received. That fits the queue of a TUN device.
	batchSize, batchesUnderWay = 32, 8
	// lostAfter is how long it waits for a batch before it sends another anyway.
	lostAfter = 10 * time.Millisecond
)

// UDP sends datagrams with size bytes of payload, one in each interval. With the
// interval 0 it sends them as fast as they arrive, so that the processor is not
// spent on packets that are dropped.
func (f Flow) UDP(ctx context.Context, size int, interval time.Duration) (Arrival, error) {
	var in, out *net.UDPConn
	err := f.Receiver(func() (err error) {
		in, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(f.To, 0)))
		return err
	})
	if err != nil {
		return Arrival{}, err
	}
	defer in.Close()
	_ = in.SetReadBuffer(4 << 20) // the kernel gives what it may
	err = f.Sender(func() (err error) {
		out, err = net.DialUDP("udp", nil, in.LocalAddr().(*net.UDPAddr))
		return err
	})
	if err != nil {
		return Arrival{}, err
	}
	var sender sync.WaitGroup
	defer sender.Wait()
	defer out.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { _ = in.Close() })

	underWay := make(chan struct{}, batchesUnderWay)
	sender.Go(func() {
		if interval == 0 {
			sendAsTheyArrive(ctx, out, size, underWay)
			return
		}
		for next, payload := time.Now(), make([]byte, size); Sleep(ctx, time.Until(next)) == nil; next = next.Add(interval) {
			_, _ = out.Write(payload) // one that is refused is lost like any other
		}
	})
	reader, messages, pending := ipv6.NewPacketConn(in), newBatch(size), 0
	return f.measure(in, func([]byte) (int, error) {
		n, err := reader.ReadBatch(messages, 0)
		if err != nil {
			return 0, err
		}
		if pending += n; pending >= batchSize {
			pending -= batchSize
			select {
			case <-underWay:
			default:
			}
		}
		return n * size, nil
	})
}

// sendAsTheyArrive puts a token in underWay for each batch, which the receiver takes out.
func sendAsTheyArrive(ctx context.Context, out *net.UDPConn, size int, underWay chan<- struct{}) {
	writer, messages := ipv6.NewPacketConn(out), newBatch(size)
	for lost := time.NewTimer(lostAfter); ctx.Err() == nil; lost.Reset(lostAfter) {
		select {
		case underWay <- struct{}{}:
		case <-lost.C:
		}
		_, _ = writer.WriteBatch(messages, 0) // those that are refused are lost like any other
	}
}

func newBatch(size int) []ipv6.Message {
	messages := make([]ipv6.Message, batchSize)
	for i := range messages {
		messages[i].Buffers = [][]byte{make([]byte, size)}
	}
	return messages
}

package traffic

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	chunkSize      = 128 << 10 // as iperf3 writes
	connectTimeout = 10 * time.Second
)

// Flow is traffic to an address of the receiver. It is measured during Window,
// which follows WarmUp.
type Flow struct {
	Sender, Receiver Host
	To               netip.Addr
	WarmUp, Window   time.Duration
}

// Arrival is what came of a flow during its window.
type Arrival struct {
	BitsPerSecond float64
	// Pause is the longest time in which nothing arrived.
	Pause time.Duration
}

// Stream is Flow.TCP with the machine's congestion control. It returns bits per second.
func Stream(ctx context.Context, sender, receiver Host, to netip.Addr, warmUp, window time.Duration) (float64, error) {
	a, err := Flow{sender, receiver, to, warmUp, window}.TCP(ctx, "")
	return a.BitsPerSecond, err
}

// TCP saturates one connection, under the named congestion control unless that is "".
func (f Flow) TCP(ctx context.Context, congestion string) (Arrival, error) {
	var listener *net.TCPListener
	err := f.Receiver(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(f.To, 0)))
		return err
	})
	if err != nil {
		return Arrival{}, err
	}
	defer listener.Close()
	var out net.Conn
	err = f.Sender(func() (err error) {
		dialer := net.Dialer{Timeout: connectTimeout}
		if congestion != "" {
			dialer.Control = func(_, _ string, c syscall.RawConn) error { return setCongestion(c, congestion) }
		}
		// With a literal address, the socket is made on the calling thread.
		out, err = dialer.DialContext(ctx, "tcp", listener.Addr().String())
		return err
	})
	if err != nil {
		return Arrival{}, err
	}
	var writer sync.WaitGroup
	defer writer.Wait()
	defer out.Close()
	_ = listener.SetDeadline(time.Now().Add(connectTimeout))
	in, err := listener.Accept()
	if err != nil {
		return Arrival{}, err
	}
	defer in.Close()
	defer context.AfterFunc(ctx, func() { _ = in.Close() })()
	writer.Go(func() {
		for chunk := make([]byte, chunkSize); ; {
			if _, err := out.Write(chunk); err != nil {
				return // the reader tells the story
			}
		}
	})

	return f.measure(in, in.Read)
}

// measure calls read, which returns the bytes that came, until the window is over.
func (f Flow) measure(conn net.Conn, read func(buffer []byte) (int, error)) (a Arrival, err error) {
	buffer := make([]byte, chunkSize)
	for _, d := range []time.Duration{f.WarmUp, f.Window} {
		start := time.Now()
		_ = conn.SetReadDeadline(start.Add(d))
		total, last := 0.0, start
		for a, err = (Arrival{}), nil; err == nil; {
			var n int
			n, err = read(buffer)
			now := time.Now()
			total, a.Pause, last = total+float64(n), max(a.Pause, now.Sub(last)), now
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return Arrival{}, fmt.Errorf("the flow broke: %w", err)
		}
		a.BitsPerSecond = 8 * total / time.Since(start).Seconds()
	}
	return a, nil
}

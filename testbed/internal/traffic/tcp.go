package traffic

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"
)

const (
	chunkSize      = 128 << 10 // as iperf3 writes
	connectTimeout = 10 * time.Second
)

// Stream saturates one TCP connection to an address of the receiver. It returns
// the bits per second that arrived during window, which follows warmUp.
func Stream(ctx context.Context, sender, receiver Host, to netip.Addr, warmUp, window time.Duration) (float64, error) {
	var listener *net.TCPListener
	err := receiver(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(to, 0)))
		return err
	})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	var out net.Conn
	err = sender(func() (err error) {
		// With a literal address, the socket is made on the calling thread.
		out, err = (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", listener.Addr().String())
		return err
	})
	if err != nil {
		return 0, err
	}
	var writer sync.WaitGroup
	defer writer.Wait()
	defer out.Close()
	_ = listener.SetDeadline(time.Now().Add(connectTimeout))
	in, err := listener.Accept()
	if err != nil {
		return 0, err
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

	if _, err := drain(in, warmUp); err != nil {
		return 0, err
	}
	return drain(in, window)
}

func drain(conn net.Conn, d time.Duration) (bitsPerSecond float64, err error) {
	start := time.Now()
	_ = conn.SetReadDeadline(start.Add(d))
	var total float64
	for chunk := make([]byte, chunkSize); err == nil; {
		var n int
		n, err = conn.Read(chunk)
		total += float64(n)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, fmt.Errorf("the TCP stream broke: %w", err)
	}
	return 8 * total / time.Since(start).Seconds(), nil
}

// Package traffic sends pings and TCP streams between the nodes of a lab,
// through their kernels, as any program would.
package traffic

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Host runs a function inside a node's network namespace.
type Host func(func() error) error

// Echo is the fate of one ping.
type Echo struct {
	Sent time.Time
	RTT  time.Duration // 0 if no answer came
}

// Pings is a series of ICMP echo requests.
type Pings struct {
	From  Host
	To    netip.Addr
	Count int
	// Interval is the time between requests, and Wait the time allowed for
	// answers after the last.
	Interval, Wait time.Duration
	// Until, if set, sees each answered echo, and ends the series by returning true.
	Until func(Echo) bool
}

// payloadSize is that of ping(8). The payload starts with a tag for the series
// and the request's number, since the header's 16 bits are too few for either.
const payloadSize = 56

// Run returns one Echo for each request sent. A request that the kernel refuses,
// for want of a route, is lost like any other.
func (p Pings) Run(ctx context.Context) ([]Echo, error) {
	network, request, reply := "ip6:58", icmp.Type(ipv6.ICMPTypeEchoRequest), byte(ipv6.ICMPTypeEchoReply)
	if p.To.Is4() {
		network, request, reply = "ip4:1", ipv4.ICMPTypeEcho, byte(ipv4.ICMPTypeEchoReply)
	}
	var conn net.PacketConn
	err := p.From(func() (err error) {
		conn, err = net.ListenPacket(network, "")
		return err
	})
	if err != nil {
		return nil, err
	}
	defer conn.Close()

	var (
		tag    = rand.Uint64()
		mu     sync.Mutex
		echoes []Echo
		sender sync.WaitGroup
	)
	sending, stop := context.WithCancel(ctx)
	sender.Go(func() {
		defer func() { _ = conn.SetDeadline(time.Now()) }() // wakes the reader
		start, to := time.Now(), &net.IPAddr{IP: p.To.AsSlice(), Zone: p.To.Zone()}
		payload := binary.BigEndian.AppendUint64(make([]byte, 0, payloadSize), tag)[:payloadSize]
		for n := 0; n < p.Count && Sleep(sending, time.Until(start.Add(time.Duration(n)*p.Interval))) == nil; n++ {
			binary.BigEndian.PutUint32(payload[8:], uint32(n))
			message := icmp.Message{Type: request, Body: &icmp.Echo{ID: int(uint16(tag)), Seq: n, Data: payload}}
			packet, _ := message.Marshal(nil) // an echo always marshals
			mu.Lock()
			echoes = append(echoes, Echo{Sent: time.Now()})
			mu.Unlock()
			_, _ = conn.WriteTo(packet, to)
		}
		_ = Sleep(sending, p.Wait)
	})

	buffer := make([]byte, 256)
	for answered, done := 0, false; answered < p.Count && !done; {
		var size int
		if size, _, err = conn.ReadFrom(buffer); err != nil {
			break
		}
		now := time.Now()
		if size != 8+payloadSize || buffer[0] != reply || binary.BigEndian.Uint64(buffer[8:]) != tag {
			continue
		}
		mu.Lock()
		if n := binary.BigEndian.Uint32(buffer[16:]); n < uint32(len(echoes)) && echoes[n].RTT == 0 {
			echoes[n].RTT = max(now.Sub(echoes[n].Sent), 1)
			answered++
			done = p.Until != nil && p.Until(echoes[n])
		}
		mu.Unlock()
	}
	stop()
	_ = conn.SetDeadline(time.Now()) // wakes the sender, if its socket is full
	sender.Wait()
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		err = ctx.Err()
	}
	return echoes, err
}

// Reach pings at an interval until an answer comes. It returns the time of that
// answer, or the zero time if the limit passed first.
func Reach(ctx context.Context, from Host, to netip.Addr, interval, limit time.Duration) (answered time.Time, err error) {
	_, err = Pings{
		From: from, To: to, Count: max(int(limit/interval), 1), Interval: interval, Wait: interval,
		Until: func(e Echo) bool { answered = e.Sent.Add(e.RTT); return true },
	}.Run(ctx)
	return answered, err
}

// Sleep waits for d, or returns the error of a context that ends sooner.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err()
}

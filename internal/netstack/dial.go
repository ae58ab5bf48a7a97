package netstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/shar-mesh/shar/internal/service/directory"
)

// For joinWait after the start, a node that is not found is looked for again every
// retryGap: this one may not have joined the mesh yet.
const (
	joinWait = 15 * time.Second
	retryGap = 200 * time.Millisecond
)

// Dial is net.Dialer.DialContext into the mesh. The host is whatever Config.Find takes.
func (s *Stack) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	t, err := parseTarget(network, address)
	if err == nil && (t.host == "" || t.port == 0) {
		err = errors.New("a node and a port are needed: write it like bob.shar:80")
	}
	if err != nil {
		return nil, opError("dial", network, address, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	for {
		joining := time.Since(s.started) < joinWait
		conn, err := s.dial(ctx, t)
		if err == nil {
			return conn, nil
		}
		again := joining && (errors.Is(err, directory.ErrNotFound) || errors.Is(err, syscall.EHOSTUNREACH))
		if again {
			select {
			case <-time.After(retryGap):
			case <-ctx.Done():
			}
		}
		switch {
		case s.closing.Err() != nil:
			err = net.ErrClosed
		case ctx.Err() != nil:
			err = ctx.Err()
		case again:
			continue
		}
		return nil, opError("dial", network, address, err)
	}
}

func (s *Stack) dial(ctx context.Context, t target) (net.Conn, error) {
	to, err := s.resolve(ctx, t)
	if err != nil {
		return nil, err
	}
	k, err := s.open(t.transport, protocolOf(to))
	if err != nil {
		return nil, err
	}
	remote := fullAddress(to, t.port)
	if err := k.connect(ctx, remote); err != nil {
		k.Close()
		return nil, err
	}
	if t.transport == "udp" {
		return newUDPConn(k), nil
	}
	return newTCPConn(k, remote), nil
}

func (s *Stack) resolve(ctx context.Context, t target) (netip.Addr, error) {
	literal, err := t.literal()
	if err != nil {
		return literal, err
	}
	id, err := s.config.Find(ctx, t.host)
	if err != nil || literal.IsValid() {
		return literal, err
	}
	plan := &s.config.Plan
	s.mu.Lock()
	self, _ := plan.ID(s.addresses[0].Addr())
	s.mu.Unlock()
	switch to := plan.Toward(self, id); {
	case t.family == "6":
		return plan.IPv6(id), nil
	case t.family == "4" && !to.Is4():
		return to, fmt.Errorf("this node or node %d has no IPv4 address: use the network %s", id, t.transport)
	default:
		return to, nil
	}
}

func (k *socket) connect(ctx context.Context, remote tcpip.FullAddress) error {
	entry, done := waiter.NewChannelEntry(waiter.WritableEvents)
	k.events.EventRegister(&entry)
	defer k.events.EventUnregister(&entry)
	failure := k.endpoint.Connect(remote)
	if _, started := failure.(*tcpip.ErrConnectStarted); !started {
		return asError(failure)
	}
	select {
	case <-done:
		if k.closed.Load() {
			return net.ErrClosed
		}
		return asError(k.endpoint.LastError())
	case <-ctx.Done():
		return ctx.Err()
	}
}

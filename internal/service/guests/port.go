package guests

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"

	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	// probeClass marks our probes, so that two nodes that start together notice each other.
	probeClass = "shar-probe"

	requestEvery, requestBurst = 10 * time.Millisecond, 2 * maxGuests

	// A server that starts later does harm only once a guest looks for one, so that is
	// when the link is probed again.
	reprobeEvery, reprobeBurst = time.Minute, 3
)

// port is the DHCP server's socket on one link, on which no other server was found.
type port struct {
	name    string
	index   int
	conn    *net.UDPConn
	prober  net.HardwareAddr
	probed  atomic.Bool
	sought  chan struct{}         // a guest has looked for a server
	failure atomic.Pointer[error] // of a later probe
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// newProber makes up the MAC address that probes ask under. The link's own would be
// the same for two daemons on one host.
func newProber() net.HardwareAddr {
	const locallyAdministered = 2
	mac := net.HardwareAddr{locallyAdministered, macBytes - 1: 0}
	rand.Read(mac[1:])
	return mac
}

// openPort serves until close. It calls failed once fault has a result.
func openPort(ctx context.Context, name string, index int, prober net.HardwareAddr, answer func(*dhcpv4.DHCPv4) *dhcpv4.DHCPv4, failed func()) (*port, error) {
	conn, err := server4.NewIPv4UDPConn(name, &net.UDPAddr{Port: dhcpv4.ServerPort})
	if err != nil {
		return nil, fmt.Errorf("cannot serve DHCP on %s (%w): stop the other DHCP server that 'sudo ss -ulpn sport 67' shows, or grant CAP_NET_BIND_SERVICE", name, err)
	}
	open, cancel := context.WithCancel(context.Background())
	p := &port{name: name, index: index, conn: conn, prober: prober, sought: make(chan struct{}, 1), cancel: cancel}
	p.running.Go(func() { p.serve(answer) })
	if err := p.probe(ctx); err != nil {
		p.close()
		return nil, err
	}
	p.probed.Store(true)
	p.running.Go(func() { p.reprobe(open, failed) })
	return p, nil
}

func (p *port) close() {
	p.cancel()
	p.conn.Close()
	p.running.Wait()
}

func (p *port) reprobe(ctx context.Context, failed func()) {
	began, limit := time.Now(), pace.Limiter{Every: reprobeEvery, Burst: reprobeBurst}
	for {
		select {
		case <-p.sought:
		case <-ctx.Done():
			return
		}
		now := time.Since(began)
		select {
		case <-time.After(limit.Reserve(now) - now):
		case <-ctx.Done():
			return
		}
		if err := p.probe(ctx); err != nil && ctx.Err() == nil {
			p.failure.Store(&err)
			failed()
			return
		}
	}
}

// fault says why the port must serve no longer, if it must not.
func (p *port) fault() error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (p *port) serve(answer func(*dhcpv4.DHCPv4) *dhcpv4.DHCPv4) {
	began, limit := time.Now(), pace.Limiter{Every: requestEvery, Burst: requestBurst}
	for buf := make([]byte, maxMessageBytes); ; {
		n, err := p.conn.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || !limit.Allow(time.Since(began)) {
			continue
		}
		var m *dhcpv4.DHCPv4
		switch request := parseRequest(buf[:n]); {
		case request == nil || bytes.Equal(p.prober, request.ClientHWAddr):
		case request.ClassIdentifier() != probeClass:
			if m = answer(request); request.MessageType() == dhcpv4.MessageTypeDiscover {
				select {
				case p.sought <- struct{}{}:
				default:
				}
			}
		case p.probed.Load() || bytes.Compare(p.prober, request.ClientHWAddr) < 0:
			m = reply(request, dhcpv4.MessageTypeOffer, netip.IPv4Unspecified())
		}
		if m == nil {
			continue
		}
		// A guest with no address yet cannot answer ARP, so it is reached by broadcast.
		to := &net.UDPAddr{IP: m.ClientIPAddr, Port: dhcpv4.ClientPort}
		if to.IP.IsUnspecified() {
			to.IP = net.IPv4bcast
		}
		_, _ = p.conn.WriteToUDP(m.ToBytes(), to) // The guest asks again.
	}
}

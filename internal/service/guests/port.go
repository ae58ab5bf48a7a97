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
)

// port is the DHCP server's socket on one link, on which no other server was found.
type port struct {
	index   int
	conn    *net.UDPConn
	prober  net.HardwareAddr
	probed  atomic.Bool
	reading sync.WaitGroup
}

// newProber makes up the MAC address that probes ask under. The link's own would be
// the same for two daemons on one host.
func newProber() net.HardwareAddr {
	const locallyAdministered = 2
	mac := net.HardwareAddr{locallyAdministered, macBytes - 1: 0}
	rand.Read(mac[1:])
	return mac
}

func openPort(ctx context.Context, name string, index int, prober net.HardwareAddr, answer func(*dhcpv4.DHCPv4) *dhcpv4.DHCPv4) (*port, error) {
	conn, err := server4.NewIPv4UDPConn(name, &net.UDPAddr{Port: dhcpv4.ServerPort})
	if err != nil {
		return nil, fmt.Errorf("cannot serve DHCP on %s (%w): stop the other DHCP server that 'sudo ss -ulpn sport 67' shows, or grant CAP_NET_BIND_SERVICE", name, err)
	}
	p := &port{index: index, conn: conn, prober: prober}
	p.reading.Go(func() { p.serve(answer) })
	if err := p.probe(ctx, name); err != nil {
		p.close()
		return nil, err
	}
	p.probed.Store(true)
	return p, nil
}

func (p *port) close() {
	p.conn.Close()
	p.reading.Wait()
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
		case request == nil:
		case request.ClassIdentifier() != probeClass:
			m = answer(request)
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

package guests

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"
	"github.com/mdlayher/packet"

	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	// dnsmasq pings an address for 3 s before it offers it.
	probeFor, probeEvery = 3500 * time.Millisecond, 500 * time.Millisecond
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

// probe asks the link for an address, and fails if anything offers one. It takes none.
func (p *port) probe(ctx context.Context, name string) error {
	discover, err := dhcpv4.NewDiscovery(p.prober, dhcpv4.WithBroadcast(true), dhcpv4.WithOption(dhcpv4.OptClassIdentifier(probeClass)))
	if err != nil {
		return err
	}
	// A packet socket hears the link whatever the host's filters say. One for every
	// protocol also hears what a server on this host sends out.
	const everyProtocol = 3 // ETH_P_ALL
	tap, err := packet.Listen(&net.Interface{Index: p.index}, packet.Datagram, everyProtocol, nil)
	if errors.Is(err, os.ErrPermission) {
		return errors.New("no privilege to serve guests: run with sudo, or grant CAP_NET_RAW too")
	}
	if err != nil {
		return fmt.Errorf("cannot look for another DHCP server on %s (%w): allow the daemon packet sockets (AF_PACKET)", name, err)
	}
	defer tap.Close()
	found := make(chan netip.Addr, 1)
	go awaitOffer(nclient4.NewBroadcastUDPConn(tap, &net.UDPAddr{Port: dhcpv4.ClientPort}), discover.TransactionID, found)

	// The link needs a probe from 0.0.0.0, and a server on this host one that passes its IP stack.
	wire, err := nclient4.NewRawUDPConn(name, dhcpv4.ClientPort)
	if err != nil {
		return fmt.Errorf("cannot look for another DHCP server on %s: %w", name, err)
	}
	defer wire.Close()
	conns := []net.PacketConn{wire}
	if local, err := server4.NewIPv4UDPConn(name, &net.UDPAddr{Port: dhcpv4.ClientPort}); err == nil {
		defer local.Close()
		conns = append(conns, local)
	}
	for range probeFor / probeEvery {
		for _, conn := range conns {
			_, _ = conn.WriteTo(discover.ToBytes(), &net.UDPAddr{IP: net.IPv4bcast, Port: dhcpv4.ServerPort}) // Others follow.
		}
		select {
		case server := <-found:
			who := "another shard"
			if server.IsValid() {
				who = server.String()
			}
			return fmt.Errorf("%s already has a DHCP server, %s: turn that off, or give --guests another interface", name, who)
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(probeEvery):
		}
	}
	return nil
}

func awaitOffer(conn net.PacketConn, id dhcpv4.TransactionID, found chan<- netip.Addr) {
	for buf := make([]byte, maxMessageBytes); ; {
		n, _, err := conn.ReadFrom(buf)
		if err != nil {
			return
		}
		if m, err := dhcpv4.FromBytes(buf[:n]); err == nil && m.OpCode == dhcpv4.OpcodeBootReply && m.TransactionID == id {
			found <- addressOf(m.ServerIdentifier())
			return
		}
	}
}

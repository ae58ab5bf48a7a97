package guests

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"
	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"
)

// dnsmasq pings an address for 3 s before it offers it.
const probeFor, probeEvery = 3500 * time.Millisecond, 500 * time.Millisecond

// probe asks the link for an address, and fails if anything offers one. It takes none.
func (p *port) probe(ctx context.Context) error {
	discover, err := dhcpv4.NewDiscovery(p.prober, dhcpv4.WithBroadcast(true), dhcpv4.WithOption(dhcpv4.OptClassIdentifier(probeClass)))
	if err != nil {
		return err
	}
	// A packet socket hears the link whatever the host's filters say. One for every
	// protocol also hears what a server on this host sends out.
	tap, err := packet.Listen(&net.Interface{Index: p.index}, packet.Datagram, unix.ETH_P_ALL, nil)
	if errors.Is(err, os.ErrPermission) {
		return errors.New("no privilege to serve guests: run with sudo, or grant CAP_NET_RAW too")
	}
	if err != nil {
		return fmt.Errorf("cannot look for another DHCP server on %s (%w): allow the daemon packet sockets (AF_PACKET)", p.name, err)
	}
	defer tap.Close()
	found := make(chan netip.Addr, 1)
	go awaitOffer(nclient4.NewBroadcastUDPConn(tap, &net.UDPAddr{Port: dhcpv4.ClientPort}), discover.TransactionID, found)

	// The link needs a probe from 0.0.0.0, and a server on this host one that passes its IP stack.
	wire, err := nclient4.NewRawUDPConn(p.name, dhcpv4.ClientPort)
	if err != nil {
		return fmt.Errorf("cannot look for another DHCP server on %s: %w", p.name, err)
	}
	defer wire.Close()
	conns := []net.PacketConn{wire}
	if local, err := server4.NewIPv4UDPConn(p.name, &net.UDPAddr{Port: dhcpv4.ClientPort}); err == nil {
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
			return fmt.Errorf("%s already has a DHCP server, %s: turn that off, or give --guests another interface", p.name, who)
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

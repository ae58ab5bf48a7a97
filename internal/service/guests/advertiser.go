package guests

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv6"
)

// The timers are within those of RFC 4861. A phone that sleeps misses most multicast,
// so what is advertised outlasts many advertisements.
const (
	advertiseEvery, advertiseGap = 200 * time.Second, 3 * time.Second
	firstAdvertisements          = 3
	advertisedFor                = time.Hour
	onLinkHops                   = 255
)

// linkLocal is the source of advertisements. The kernel's own may be absent, or still
// on trial when the first is due.
var linkLocal = netip.MustParsePrefix("fe80::5348:1/64")

// advertisement is an ICMPv6 router advertisement, whose checksum the kernel fills in.
// With a lifetime of 0 it takes the route, the addresses' preference and the resolver back.
func advertisement(network netip.Prefix, s settings, lifetime time.Duration) []byte {
	const (
		optionPrefix, optionMTU, optionDNS = 3, 5, 25 // the last is from RFC 8106
		hopLimit, onLinkAndAutonomous      = 64, 0xc0
	)
	be, seconds := binary.BigEndian, uint32(lifetime/time.Second)
	m := be.AppendUint16([]byte{byte(ipv6.ICMPTypeRouterAdvertisement), 0, 0, 0, hopLimit, 0}, uint16(seconds))
	m = be.AppendUint64(m, 0) // The guests keep their own timers.
	// An option starts with its type, and its length in units of 8 bytes.
	m = append(m, optionPrefix, 4, byte(network.Bits()), onLinkAndAutonomous)
	m = be.AppendUint32(be.AppendUint32(m, uint32(advertisedFor/time.Second)), seconds)
	m = append(be.AppendUint32(m, 0), network.Addr().AsSlice()...)
	m = be.AppendUint32(append(m, optionMTU, 1, 0, 0), uint32(s.mtu))
	m = be.AppendUint32(append(m, optionDNS, 3, 0, 0), seconds)
	return append(m, s.dns.AsSlice()...)
}

// advertise makes this node the IPv6 router of a link, until stop is called.
func advertise(index int, network netip.Prefix, s settings) (stop func(), err error) {
	raw, err := net.ListenPacket("ip6:ipv6-icmp", "::")
	if err != nil {
		return nil, err
	}
	conn := ipv6.NewPacketConn(raw)
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(ipv6.ICMPTypeRouterSolicitation)
	if err := errors.Join(conn.SetICMPFilter(&filter), conn.SetMulticastLoopback(false), conn.SetControlMessage(ipv6.FlagInterface|ipv6.FlagHopLimit, true),
		conn.JoinGroup(&net.Interface{Index: index}, &net.IPAddr{IP: net.IPv6linklocalallrouters})); err != nil {
		conn.Close()
		return nil, err
	}
	send := func(lifetime time.Duration) {
		from := &ipv6.ControlMessage{HopLimit: onLinkHops, Src: linkLocal.Addr().AsSlice(), IfIndex: index}
		_, _ = conn.WriteTo(advertisement(network, s, lifetime), from, &net.IPAddr{IP: net.IPv6linklocalallnodes}) // Another follows.
	}
	ctx, cancel := context.WithCancel(context.Background())
	solicited := make(chan struct{}, 1)
	var running sync.WaitGroup
	running.Go(func() { hearSolicitations(conn, index, solicited) })
	running.Go(func() {
		defer conn.Close()
		defer send(0)
		for sent := 1; ctx.Err() == nil; sent++ {
			send(advertisedFor)
			select {
			case <-time.After(advertiseGap):
			case <-ctx.Done():
			}
			if sent >= firstAdvertisements {
				select {
				case <-solicited:
				case <-time.After(advertiseEvery):
				case <-ctx.Done():
				}
			}
		}
	})
	return func() { cancel(); running.Wait() }, nil
}

func hearSolicitations(conn *ipv6.PacketConn, index int, solicited chan<- struct{}) {
	for header := make([]byte, 8); ; {
		_, from, _, err := conn.ReadFrom(header)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if from != nil && from.IfIndex == index && from.HopLimit == onLinkHops {
			select {
			case solicited <- struct{}{}:
			default:
			}
		}
	}
}

package demo

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// cable is a link that can be cut: two UDP sockets on loopback. Each daemon has one of
// them as its peer, and what arrives at that leaves from the other.
type cable struct {
	ends [2]*net.UDPConn
	cut  atomic.Bool
}

func newCable() (c *cable, err error) {
	c = new(cable)
	for i := range c.ends {
		if c.ends[i], err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0))); err != nil {
			c.close()
			return nil, err
		}
	}
	return c, nil
}

// carry passes what arrives at one end to the daemon at the other, until close.
func (c *cable) carry(end int, port uint16) {
	for buf := make([]byte, 1<<16); ; {
		n, err := c.ends[end].Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && !c.cut.Load() {
			_, _ = c.ends[1-end].WriteToUDPAddrPort(buf[:n], netip.AddrPortFrom(loopback, port)) // A link may lose it.
		}
	}
}

func (c *cable) close() {
	for _, end := range c.ends {
		if end != nil {
			end.Close()
		}
	}
}

package medium

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/shar-mesh/shar/testbed/internal/engine"
)

const (
	ethernetHeader = 14
	// controlDSCP is CS6, from which 802.11 serves frames first.
	controlDSCP = 48
)

// classify returns an Ethernet frame's class, and a hash of its addresses, protocol
// and ports. As in the kernel, all fragments of a packet hash without ports.
func classify(frame []byte) (class engine.Class, flow uint32) {
	const ipv4, ipv6, tcp, udp = 0x0800, 0x86dd, 6, 17
	var dscp, protocol byte
	var addresses, transport []byte
	switch kind, ip := binary.BigEndian.Uint16(frame[12:]), frame[ethernetHeader:]; {
	case kind == ipv6 && len(ip) >= 40:
		dscp, protocol, addresses, transport = ip[0]&0xf<<2|ip[1]>>6, ip[6], ip[8:40], ip[40:]
	case kind == ipv4 && len(ip) >= 20:
		dscp, protocol, addresses = ip[1]>>2, ip[9], ip[12:20]
		if whole := binary.BigEndian.Uint16(ip[6:])&0x3fff == 0; whole {
			transport = ip[min(4*int(ip[0]&0xf), len(ip)):]
		}
	default:
		addresses = frame[:ethernetHeader]
	}
	flow = crc32.Update(uint32(protocol), crc32.IEEETable, addresses)
	if (protocol == tcp || protocol == udp) && len(transport) >= 4 {
		flow = crc32.Update(flow, crc32.IEEETable, transport[:4])
	}
	if dscp >= controlDSCP {
		return engine.Control, flow
	}
	return engine.Data, flow
}

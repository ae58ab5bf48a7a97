package ippacket

import (
	"encoding/binary"
	"net/netip"
)

// Syn builds the first packet of a TCP connection, which one router can forward
// and no second. Its unused acknowledgement field repeats the sequence number.
func Syn(source, destination netip.AddrPort, sequence uint32) []byte {
	const hops, syn = 2, 2
	be := binary.BigEndian
	segment := be.AppendUint16(be.AppendUint16(nil, source.Port()), destination.Port())
	segment = append(be.AppendUint32(be.AppendUint32(segment, sequence), sequence), TCPHeaderLen/4<<4, syn, 0xff, 0xff, 0, 0, 0, 0)
	packet := wrap(source.Addr(), destination.Addr(), TCP, hops, segment)
	RenewChecksum(packet)
	return packet
}

package router

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// match is a part of a rule of nftables.
type match = []expr.Any

// The bits of a connection's status.
const statusSNAT, statusDNAT = 1 << 4, 1 << 5

var (
	accept = match{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = match{&expr.Verdict{Kind: expr.VerdictDrop}}

	established = tracked(expr.CtKeySTATE, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED)
	isReply     = match{&expr.Ct{Register: 1, Key: expr.CtKeyDIRECTION}, &expr.Cmp{Register: 1, Data: []byte{1}}}
)

func meta(key expr.MetaKey, value ...byte) match {
	return match{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Register: 1, Data: value}}
}

func link(key expr.MetaKey, name string) match {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return meta(key, padded...)
}

// masked compares some bits of what was loaded.
func masked(load expr.Any, mask []byte, op expr.CmpOp, value []byte) match {
	return match{
		load,
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))},
		&expr.Cmp{Op: op, Register: 1, Data: value},
	}
}

// address matches the source or else the destination.
func address(p netip.Prefix, source bool) match {
	family, offset, size := byte(unix.NFPROTO_IPV4), uint32(12), uint32(4)
	if p.Addr().Is6() {
		family, offset, size = unix.NFPROTO_IPV6, 8, 16
	}
	if !source {
		offset += size
	}
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: size}
	return append(meta(expr.MetaKeyNFPROTO, family), masked(load, net.CIDRMask(p.Bits(), p.Addr().BitLen()), expr.CmpOpEq, p.Addr().AsSlice())...)
}

func host(a netip.Addr, source bool) match { return address(netip.PrefixFrom(a, a.BitLen()), source) }

// transport compares bytes of a protocol's header.
func transport(protocol byte, offset uint32, value []byte) match {
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: uint32(len(value))}
	return append(meta(expr.MetaKeyL4PROTO, protocol), load, &expr.Cmp{Register: 1, Data: value})
}

// tracked matches a connection that has any of some bits in its state or its status.
func tracked(key expr.CtKey, bits uint32) match {
	return masked(&expr.Ct{Register: 1, Key: key}, native(bits), expr.CmpOpNeq, native(0))
}

func native(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

// clampMSS keeps TCP within the mesh's MTU even where ICMP is filtered. The kernel
// only ever lowers the option.
func clampMSS(mtu int) match {
	const headers, flagsOffset, syn, optionMSS = 60, 13, 2, 2
	flags := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flagsOffset, Len: 1}
	return slices.Concat(meta(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), masked(flags, []byte{syn}, expr.CmpOpEq, []byte{syn}), match{
		&expr.Immediate{Register: 1, Data: binary.BigEndian.AppendUint16(nil, uint16(mtu-headers))},
		&expr.Exthdr{SourceRegister: 1, Type: optionMSS, Offset: 2, Len: 2, Op: expr.ExthdrOpTcpopt},
	})
}

package router

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"golang.org/x/sys/unix"
)

const (
	tablePrefix = "shar-"
	// changedChain names, in its comments, the settings to put back. It is on no
	// hook. Kept there, the list lasts just as long as they do: past a crash, and
	// not past a reboot.
	changedChain = "changed"
)

// filter is our table in nftables. Accepting there overrides no other table.
type filter struct {
	Sharing
	onUplink []netip.Prefix // those of the Networks that lie on the uplink itself
	// opened are the interfaces that forward IPv4 only because of us. They must
	// not begin to forward to each other.
	opened     []string
	openedIPv6 bool
	changed    settings
}

type match = []expr.Any

func (f *filter) table() *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyINet, Name: tablePrefix + f.Device}
}

func (f *filter) present() bool {
	_, err := new(nftables.Conn).ListTableOfFamily(f.table().Name, nftables.TableFamilyINet)
	return err == nil
}

// without starts a transaction that removes the table, whether it exists or not.
func (f *filter) without() *nftables.Conn {
	c := new(nftables.Conn)
	c.DelTable(c.AddTable(f.table()))
	return c
}

// undo puts the settings back, and only then removes the table that limits them.
func (f *filter) undo() error {
	if err := f.changed.lower(); err != nil {
		return err
	}
	return f.without().Flush()
}

func (f *filter) install() error {
	c := f.without()
	table := c.AddTable(f.table())
	chain := func(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority *nftables.ChainPriority) func(...match) {
		chain := c.AddChain(&nftables.Chain{Table: table, Name: name, Type: kind, Hooknum: hook, Priority: priority})
		return func(parts ...match) {
			c.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: slices.Concat(parts...)})
		}
	}
	accept, drop := match{&expr.Verdict{Kind: expr.VerdictAccept}}, match{&expr.Verdict{Kind: expr.VerdictDrop}}
	fromMesh, toMesh := link(expr.MetaKeyIIFNAME, f.Device), link(expr.MetaKeyOIFNAME, f.Device)
	fromUplink, toUplink := link(expr.MetaKeyIIFNAME, f.Uplink), link(expr.MetaKeyOIFNAME, f.Uplink)

	forward := chain("forward", nftables.ChainTypeFilter, nftables.ChainHookForward, nftables.ChainPriorityFilter)
	forward(fromMesh, clampMSS(f.MTU))
	forward(toMesh, clampMSS(f.MTU))
	forward(fromMesh, toMesh, drop)
	forward(established(), accept)
	if f.Uplink != "" {
		for _, network := range f.onUplink {
			forward(fromUplink, toMesh, address(network, true), accept)
		}
		forward(fromUplink, toMesh, drop)
		forward(fromMesh, toUplink, accept)
		input := chain("input", nftables.ChainTypeFilter, nftables.ChainHookInput, nftables.ChainPriorityFilter)
		for _, mesh := range f.Mesh {
			input(fromUplink, address(mesh, false), drop)
		}
		chain("nat", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, nftables.ChainPriorityNATSource)(fromMesh, toUplink, match{&expr.Masq{}})
	}
	for _, network := range f.Networks {
		forward(fromMesh, address(network, false), accept)
		forward(toMesh, address(network, true), accept)
	}
	forward(fromMesh, drop)
	forward(toMesh, drop)
	for _, name := range f.opened {
		forward(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV4), link(expr.MetaKeyIIFNAME, name), drop)
	}
	if f.openedIPv6 {
		forward(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV6), drop)
	}
	changed := c.AddChain(&nftables.Chain{Table: table, Name: changedChain})
	for _, s := range f.changed {
		comment := userdata.AppendString(nil, userdata.TypeComment, string(s))
		c.AddRule(&nftables.Rule{Table: table, Chain: changed, Exprs: match{&expr.Verdict{Kind: expr.VerdictContinue}}, UserData: comment})
	}
	return c.Flush()
}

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

func established() match {
	states := binary.NativeEndian.AppendUint32(nil, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED)
	return masked(&expr.Ct{Register: 1, Key: expr.CtKeySTATE}, states, expr.CmpOpNeq, make([]byte, 4))
}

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

package radio

import (
	"encoding/binary"
	"fmt"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/testbed/internal/netns"
)

const (
	// lossScale is the resolution of a loss ratio.
	lossScale = 1_000_000
	// batchRules is about how many rules go to the kernel at a time. The socket
	// buffers hold that, and the rules of the largest hub on top.
	batchRules   = 2000
	socketBuffer = 64 << 20
)

// Tune sets who hears each of the given nodes, whose ports must exist. One
// node's listeners change atomically, so other traffic never sees a gap.
func (a Air) Tune(listeners map[int][]Listener) error {
	err := netns.Do(string(a), func() error {
		conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(growBuffers))
		if err != nil {
			return err
		}
		defer func() { _ = conn.CloseLasting() }()
		table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyNetdev, Name: "air"})
		pending := 0
		for node, heardBy := range listeners {
			replaceChain(conn, table, node, heardBy)
			if pending += 2 + 2*len(heardBy); pending >= batchRules {
				if err := conn.Flush(); err != nil {
					return err
				}
				pending = 0
			}
		}
		return conn.Flush()
	})
	if err != nil {
		return fmt.Errorf("wire the links, which takes the kernel's nf_tables with nft_dup_netdev and nft_numgen: %w", err)
	}
	return nil
}

func growBuffers(conn *netlink.Conn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) {
		// If this is refused, a small lab still fits the default buffers.
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
	})
}

// replaceChain lets unicast, which carries the load, meet its rule first and
// stop there. Multicast passes every listener's rule, each with its own draw.
func replaceChain(conn *nftables.Conn, table *nftables.Table, node int, listeners []Listener) {
	drop := nftables.ChainPolicyDrop
	chain := conn.AddChain(&nftables.Chain{
		Table: table, Name: portName(node), Device: portName(node), Policy: &drop,
		Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityFilter,
	})
	conn.FlushChain(chain)
	for _, l := range listeners {
		rule := l.deliver(l.UnicastLoss,
			&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Len: 6},
			&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: hardwareAddress(l.Node)})
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: append(rule, &expr.Verdict{Kind: expr.VerdictDrop})})
	}
	for _, l := range listeners {
		rule := l.deliver(l.MulticastLoss,
			&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Len: 1},
			&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{1}, Xor: []byte{0}},
			&expr.Cmp{Register: 1, Op: expr.CmpOpEq, Data: []byte{1}})
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
	}
}

// deliver extends a match into a rule that hands the frame to the listener.
func (l Listener) deliver(loss float64, rule ...expr.Any) []expr.Any {
	compare := func(value expr.Any, op expr.CmpOp, limit uint32) {
		rule = append(rule, value,
			&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
			&expr.Cmp{Register: 1, Op: op, Data: binary.BigEndian.AppendUint32(nil, limit)})
	}
	if l.MTU > 0 {
		compare(&expr.Meta{Register: 1, Key: expr.MetaKeyLEN}, expr.CmpOpLte, uint32(l.MTU))
	}
	if loss += (1 - loss) * l.FinalLoss; loss > 0 {
		compare(&expr.Numgen{Register: 1, Type: unix.NFT_NG_RANDOM, Modulus: lossScale}, expr.CmpOpGte, uint32(loss*lossScale))
	}
	return append(rule,
		&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, uint32(firstPort+l.Node))},
		&expr.Dup{RegDev: 1, IsRegDevSet: true})
}

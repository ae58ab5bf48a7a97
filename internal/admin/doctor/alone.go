package doctor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	random "math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/pathfind"
)

// listenAlone takes the daemon's place at the port, and has a link manager that
// cannot send judge the hellos, so that it refuses just what a daemon would.
func (e *exam) listenAlone(ctx context.Context, usable []net.Interface) []control.Neighbor {
	trust, trustKnown := e.trust()
	judge := e.newJudge(usable, trust)
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: e.where.Port})
	if err != nil {
		e.add(Fault, "port", "stop the program that has it, or give every node another --port; if it is a shard, name its --socket",
			"UDP port %d cannot be opened: %v", e.where.Port, errors.Unwrap(err))
		return nil
	}
	defer conn.Close()
	e.ok("port", "UDP port %d is free", e.where.Port)
	if len(usable) == 0 || e.Wait <= 0 {
		return nil
	}
	v6, v4 := ipv6.NewPacketConn(conn), ipv4.NewPacketConn(conn)
	group6, group4 := underlay.Groups()
	names := map[int]string{}
	for _, in := range usable { // Either family may be off.
		names[in.Index] = in.Name
		_ = v6.JoinGroup(&in, &net.IPAddr{IP: group6.AsSlice()})
		_ = v4.JoinGroup(&in, &net.IPAddr{IP: group4.AsSlice()})
	}
	_ = v6.SetControlMessage(ipv6.FlagInterface, true)
	_ = v4.SetControlMessage(ipv4.FlagInterface, true)

	const now = time.Second // The judge's clock stands still, so it forgets nothing.
	heard, datagram, extra := 0, make([]byte, wire.MaxDatagram), make([]byte, 256)
	seen := e.listen(ctx, usable, func() bool {
		_ = conn.SetReadDeadline(time.Now().Add(glance))
		n, m, _, from, _ := conn.ReadMsgUDPAddrPort(datagram, extra)
		if n <= 0 || datagram[0] != wire.DatagramHello {
			return false
		}
		var in6 ipv6.ControlMessage
		var in4 ipv4.ControlMessage
		_, _ = in6.Parse(extra[:m]), in4.Parse(extra[:m])
		if index := max(in6.IfIndex, in4.IfIndex); names[index] != "" {
			heard++
			judge.Receive(now, link.Addr{Interface: index, To: netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())}, datagram[:n])
		}
		return heard > 0
	})
	switch {
	case seen.in > 0 && heard == 0:
		e.firewall("INPUT", "no hello was sent, and a firewall dropped the %d that arrived", seen.in)
	case heard == 0:
		e.silence(seen, fmt.Sprintf("no hello was heard in %v", e.Wait))
	default:
		e.ok("hellos", "heard %d in %v", heard, e.Wait)
	}

	var list []control.Neighbor
	for _, n := range judge.Neighbors(now) {
		list = append(list, control.Neighbor{ID: n.Station.ID, State: control.StateHeard, Paths: []control.Path{{Interface: names[n.Paths[0].Addr.Interface]}}})
	}
	for _, r := range judge.Refusals(now) {
		state := control.StateRefused
		if r.Cause == link.OtherKey && !trustKnown {
			state = control.StateHeard
		}
		list = append(list, control.Neighbor{
			ID: r.ID, State: state, Cause: string(r.Cause), Reason: r.Reason,
			Paths: []control.Path{{Interface: names[r.Addr.Interface], State: state}},
		})
	}
	return list
}

// trust is the daemon's, as far as hellos show it. It is not known if none was
// chosen, or if its files cannot be read.
func (e *exam) trust() (trust *secure.Trust, known bool) {
	var secrets [][32]byte
	var credentials *secure.Credentials
	known = e.Config.TrustChosen()
	keys, err := e.Config.Keys()
	if err != nil {
		known = false
		e.addSentence(Fault, "key", "", err.Error())
	}
	for _, key := range keys {
		secrets = append(secrets, key.Bytes())
		if key.Warning != "" {
			e.addSentence(Warning, "key", "", key.Warning)
		}
	}
	if e.Config.CA != "" {
		if signer, err := ca.ReadKind(e.Config.CA, ca.PublicKey); err != nil {
			known = false
			e.addSentence(Fault, "certificate", "", err.Error())
		} else {
			credentials = &secure.Credentials{Authority: authority.Key(signer[0])}
		}
	}
	return secure.New(e.mesh, e.Config.Fanout, secrets, credentials, rand.Reader), known
}

func (e *exam) newJudge(usable []net.Interface, trust *secure.Trust) *link.Manager {
	judge := link.New(link.Config{
		Handler: unlinked{},
		Mesh:    e.mesh, Fanout: e.Config.Fanout, Trust: trust,
		Rand: random.New(random.NewPCG(0, 0)), Network: mute{}, Log: slog.New(slog.DiscardHandler), Tally: new(tally.Counters),
	})
	for _, in := range usable {
		judge.SetInterface(0, link.Interface{Index: in.Index, MTU: in.MTU})
	}
	return judge
}

type mute struct{}

func (mute) Transmit(link.Addr, []byte) {}
func (mute) Radio(link.Addr) link.Radio { return link.Radio{} }

// unlinked is the handler of a manager that only listens, and so never opens a link.
// It spells every method out, so that a change of link.Handler fails to compile.
type unlinked struct{}

func (unlinked) Opened(pathfind.Link, shar.Station, pathfind.Cost) {}
func (unlinked) CostChanged(pathfind.Link, pathfind.Cost)          {}
func (unlinked) Closed(pathfind.Link)                              {}
func (unlinked) WasAway(time.Duration)                             {}
func (unlinked) Message(pathfind.Link, []byte) error               { return nil }
func (unlinked) NextHopsChanged()                                  {}
func (unlinked) Salvage([][]byte, *link.Adjacency)                 {}
func (unlinked) Revocation([]byte)                                 {}
func (unlinked) Requeue([]byte)                                    {}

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
	"os/exec"
	"slices"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/shar-mesh/shar/internal/control"
	"github.com/shar-mesh/shar/internal/link"
	"github.com/shar-mesh/shar/internal/secure"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/internal/underlay"
	"github.com/shar-mesh/shar/internal/wire"
)

const (
	glance = 100 * time.Millisecond
	// settle is how long a hello that was on the wire gets to reach its reader, and
	// a node that was heard gets to link.
	settle = time.Second
)

// traffic counts hellos on the wire, which is outside the firewall. A hello that
// is counted there and not by the program, or the reverse, was dropped between.
type traffic struct {
	known   bool // it takes privilege
	in, out int
}

// listen calls step until the wait is over, or until a little after the first hello
// has come in.
func (e *exam) listen(ctx context.Context, usable []net.Interface, step func() (heard bool)) traffic {
	if e.Listening != nil {
		e.Listening()
	}
	tap := openTap(usable, e.where.Port)
	defer tap.close()
	began, end, heard := time.Now(), time.Now().Add(e.Wait), false
	for time.Now().Before(end) && ctx.Err() == nil {
		if (step() || tap.count().in > 0) && !heard {
			heard, end = true, time.Now().Add(settle)
		}
	}
	e.Wait = time.Since(began).Round(time.Second)
	return tap.count()
}

// listenBeside compares the daemon's counters with the wire, unless it has a link,
// which proves that hellos pass.
func (e *exam) listenBeside(ctx context.Context, usable []net.Interface, neighbors []control.Neighbor) []control.Neighbor {
	total := e.daemon.Counters
	var seen traffic
	var sent, heard uint64
	settled := slices.ContainsFunc(neighbors, func(n control.Neighbor) bool { return n.State == control.StateUp || n.State == control.StateRefused })
	if !settled && len(usable) > 0 && e.Wait > 0 {
		var first *control.Counters // read once the tap is open, so that it sees all that is counted
		seen = e.listen(ctx, usable, func() bool {
			if status, err := e.client.Status(ctx); err == nil {
				if total = status.Counters; first == nil {
					first = &status.Counters
				}
				sent, heard = total.HellosSent-first.HellosSent, total.HellosHeard-e.daemon.Counters.HellosHeard
			}
			time.Sleep(glance)
			return heard > 0
		})
		neighbors, _ = e.client.Neighbors(ctx)
	}
	counts := fmt.Sprintf("the daemon has sent %d hellos and heard %d", total.HellosSent, total.HellosHeard)
	switch {
	case seen.in > 0 && heard == 0:
		e.firewall("INPUT", "%s, but a firewall dropped the last %d that arrived", counts, seen.in)
	case seen.known && sent > 0 && seen.out == 0:
		e.firewall("OUTPUT", "%s, but a firewall kept the last %d from leaving", counts, sent)
	case len(neighbors) == 0:
		e.silence(seen, counts+", and hears nobody now")
	default:
		e.ok("hellos", "%s", counts)
	}
	return neighbors
}

func (e *exam) firewall(chain, format string, args ...any) {
	port, has := e.where.Port, func(program string) bool { _, err := exec.LookPath(program); return err == nil }
	command := fmt.Sprintf("'sudo ip6tables -I %s -p udp --dport %d -j ACCEPT' and the same with iptables", chain, port)
	switch {
	case has("ufw") && chain == "OUTPUT":
		command = fmt.Sprintf("'sudo ufw allow out %d/udp'", port)
	case has("ufw"):
		command = fmt.Sprintf("'sudo ufw allow %d/udp'", port)
	case has("firewall-cmd") && chain == "INPUT":
		command = fmt.Sprintf("'sudo firewall-cmd --add-port=%d/udp'", port)
	}
	e.add(Fault, "firewall", fmt.Sprintf("open UDP port %d, for example with %s; 'sudo nft list ruleset' shows the rules", port, command), format, args...)
}

func (e *exam) silence(seen traffic, detail string) {
	remedy := fmt.Sprintf("start shard on the other node, move closer, and check that both use UDP port %d", e.where.Port)
	if !seen.known {
		remedy += ", and that no firewall drops it"
	}
	e.add(Fault, "hellos", remedy, "%s", detail)
}

// listenAlone takes the daemon's place at the port, and has a link manager that
// cannot send judge the hellos, so that it refuses just what a daemon would.
func (e *exam) listenAlone(ctx context.Context, usable []net.Interface) []control.Neighbor {
	judge := e.newJudge(usable)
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
		list = append(list, control.Neighbor{ID: n.Station.ID, State: stateHeard, Paths: []control.Path{{Interface: names[n.Paths[0].Addr.Interface]}}})
	}
	for _, r := range judge.Refusals(now) {
		state := control.StateRefused
		if r.Cause == link.OtherKey && !e.Config.TrustChosen() {
			state = stateHeard
		}
		list = append(list, control.Neighbor{
			ID: r.ID, State: state, Cause: string(r.Cause), Reason: r.Reason,
			Paths: []control.Path{{Interface: names[r.Addr.Interface], State: state}},
		})
	}
	return list
}

func (e *exam) newJudge(usable []net.Interface) *link.Manager {
	var secrets [][32]byte
	if e.Config.TrustChosen() {
		keys, err := e.Config.Keys()
		if err != nil {
			e.addSentence(Fault, "key", "", err.Error())
		}
		for _, key := range keys {
			secrets = append(secrets, key.Bytes())
		}
	}
	judge := link.New(link.Config{
		Mesh: e.mesh, Fanout: e.Config.Fanout, Trust: secure.New(e.mesh, e.Config.Fanout, secrets, nil, rand.Reader),
		Rand: random.New(random.NewPCG(0, 0)), Network: mute{}, Log: slog.New(slog.DiscardHandler), Tally: new(tally.Sheet),
	})
	for _, in := range usable {
		judge.SetInterface(0, link.Interface{Index: in.Index, MTU: in.MTU})
	}
	return judge
}

type mute struct{}

func (mute) Transmit(link.Addr, []byte) {}
func (mute) Radio(link.Addr) link.Radio { return link.Radio{} }

package doctor

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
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
	deaf    string // an interface with IPv6 off, at which hellos arrived by IPv6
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
	if seen.deaf != "" {
		e.add(Fault, "hellos", turnOnIPv6(seen.deaf)+", or give every node an IPv4 address there",
			"%s: some arrive by IPv6, which is off on %s", detail, seen.deaf)
		return
	}
	remedy := fmt.Sprintf("start shard on the other node, move closer, and check that both use UDP port %d", e.where.Port)
	if !seen.known {
		remedy += ", and that no firewall drops it"
	}
	if len(e.where.Interfaces) > len(e.where.Radios) {
		remedy += "; a hotspot that drops multicast needs --peer with the other node's address, and one that isolates its clients a --peer beyond it"
	}
	e.add(Fault, "hellos", remedy, "%s", detail)
}

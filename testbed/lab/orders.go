package lab

import (
	"context"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// verb is something that must be done on a node's own host.
type verb string

const (
	doSignal verb = "signal"
	doEnd    verb = "end"
	doStart  verb = "start"
	doLog    verb = "log"
	doReach  verb = "reach" // ping Address until it answers
	doPing   verb = "ping"
	doTrace  verb = "trace"
	doStatus verb = "status" // and the memory
	doLook   verb = "look"   // at the status and the neighbours

	// Only agents are asked these.
	doBuild  verb = "build"
	doCensus verb = "census"
	doWire   verb = "wire"
	doExec   verb = "exec"
)

// order holds the arguments of any verb.
type order struct {
	Verb              verb
	Node, To          shar.ID        `json:",omitzero"`
	Address           netip.Addr     `json:",omitzero"`
	Interval, Timeout time.Duration  `json:",omitzero"`
	Signal            syscall.Signal `json:",omitzero"`
	Args              []string       `json:",omitzero"`
	Record            *record        `json:",omitzero"`
	Links             *linkState     `json:",omitzero"`
	Nodes             []int          `json:",omitzero"`
}

// outcome holds the results of any verb.
type outcome struct {
	Output, Errors []byte             `json:",omitzero"`
	Exit           int                `json:",omitzero"`
	Took           time.Duration      `json:",omitzero"` // until the first answer, or 0
	Echo           control.Echo       `json:",omitzero"`
	Hops           []control.Hop      `json:",omitzero"`
	Status         control.Status     `json:",omitzero"`
	Neighbors      []control.Neighbor `json:",omitzero"`
	Memory         uint64             `json:",omitzero"`
	PIDs           map[shar.ID]int    `json:",omitzero"`
}

// ask has an order carried out where its node is.
func (l *Lab) ask(ctx context.Context, o order) (out outcome, err error) {
	i, err := l.node(o.Node)
	if err != nil {
		return out, err
	}
	if l.agents != nil {
		return l.agents.ask(ctx, l.spread.Place[i], o)
	}
	daemon := control.Client{Socket: l.Socket(o.Node)}
	switch o.Verb {
	case doSignal:
		err = l.signal(o.Node, o.Signal)
	case doEnd:
		if err = l.signal(o.Node, o.Signal); err == nil {
			err = l.process(o.Node).Wait(exitTimeout)
		}
	case doStart:
		if err = l.driver.start(ctx, i, o.Args...); err == nil {
			err = l.awaitDaemon(ctx, i)
		}
	case doLog:
		var log string
		log, err = l.driver.log(i)
		out.Output = []byte(log)
	case doReach:
		began := time.Now()
		var answered time.Time
		if answered, err = traffic.Reach(ctx, l.host(o.Node), o.Address, o.Interval, o.Timeout); !answered.IsZero() {
			out.Took = answered.Sub(began)
		}
	case doPing:
		out.Echo, err = daemon.Ping(ctx, o.To.String(), o.Timeout)
	case doTrace:
		ctx, cancel := context.WithTimeout(ctx, o.Timeout)
		defer cancel()
		// A trace that fails is a path that stops short, which is what there is to show.
		_ = daemon.Trace(ctx, o.To.String(), func(hop control.Hop) error {
			out.Hops = append(out.Hops, hop)
			return nil
		})
	case doStatus:
		if out.Memory, err = proc.PrivateMemory(l.PID(o.Node)); err != nil {
			return out, fmt.Errorf("node %d stopped during the check: see %s", o.Node, l.command("log", o.Node))
		}
		out.Status, err = daemon.Status(ctx)
	case doLook:
		if out.Status, err = daemon.Status(ctx); err == nil {
			out.Neighbors, err = daemon.Neighbors(ctx)
		}
	default:
		err = fmt.Errorf("%q is no order: use the shard that built the lab", o.Verb)
	}
	return out, err
}

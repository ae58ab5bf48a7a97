package lab

import (
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
)

// startNodes brings the nodes' interfaces up, and their daemons with them.
func (l *Lab) startNodes(ctx context.Context) error {
	if l.options.NoDaemons {
		return l.eachNode(ctx, "starting nodes", func(i int) error { return l.switchOn(i) })
	}
	start := l.startPaced
	if l.options.AtOnce || l.options.Radio {
		start = l.startAtOnce
	}
	started, err := start(ctx)
	if err != nil {
		return err
	}
	if err := l.change(func(s *linkState) { s.Started = started }); err != nil {
		return err
	}
	return l.eachNode(ctx, "waiting for daemons", func(i int) error {
		if l.isOff(i) {
			return nil
		}
		return l.awaitDaemon(ctx, i)
	})
}

func (l *Lab) powerOn(ctx context.Context, i int) error {
	if err := l.switchOn(i); err != nil || l.options.Driver == Docker {
		return err // a container's daemon has been waiting for its interface
	}
	if l.isOff(i) {
		return nil
	}
	return l.driver.start(ctx, i)
}

func (l *Lab) startPaced(ctx context.Context) (time.Time, error) {
	started := time.Now()
	for n, i := range slices.DeleteFunc(startOrder(l.graph), func(i int) bool { return !l.isLocal(i) }) {
		if err := awaitTurn(ctx, n); err != nil {
			return started, err
		}
		if err := l.powerOn(ctx, i); err != nil {
			return started, err
		}
		l.progress("starting nodes", n+1)
	}
	return started, nil
}

// startAtOnce holds each process stopped until all exist. Otherwise the first
// daemons would take the processor from the launch, and so pace the rest.
func (l *Lab) startAtOnce(ctx context.Context) (started time.Time, err error) {
	held := make([]proc.Process, len(l.graph.Nodes))
	err = l.eachNode(ctx, "starting nodes", func(i int) (err error) {
		id := l.graph.Nodes[i].ID
		if l.options.Driver == Docker {
			_ = l.Signal(id, syscall.SIGSTOP) // awaitDaemon reports one that has ended
		}
		if err = l.switchOn(i); err == nil && l.options.Driver != Docker {
			err = namespaceDriver{l}.launch(i, true)
		}
		held[i] = l.process(id)
		return err
	})
	if err != nil {
		return started, err
	}
	err = netns.Do(string(l.air), func() error { // for a thread that ends with this function
		proc.MakeUrgent()
		started = time.Now()
		for _, p := range held {
			_ = p.Signal(syscall.SIGCONT)
		}
		return nil
	})
	return started, err
}

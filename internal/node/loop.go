package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// limitsEvery is the least time between two checks of the limit counters. They are made only
// when the loop is awake anyway.
const limitsEvery = time.Second

var errStopping = errors.New("the node is stopping")

// loop owns the station. It sleeps until there is work, or until the station's
// next deadline; nothing is polled.
func (n *Node) loop(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	in := &n.inbox
	var checkedAt time.Duration
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-in.bell:
		case <-n.opts.Resumed:
			n.station.Links.Resume(n.now())
			n.onResumed()
		case event := <-n.socket.Events():
			n.onInterface(event)
		case f := <-in.requests:
			f(n.now())
		}
		n.takeBatch()

		now := n.now()
		if pace.Due(n.redrawAt, now) {
			n.redraw()
			now = n.now()
		}
		n.station.Tick(now)
		n.station.Publish()
		n.peers.observe()
		if now-checkedAt >= limitsEvery {
			checkedAt = now
			n.noteLimits(now, n.Totals())
		}

		due := pace.Earlier(n.station.Deadline(), n.redrawAt)
		if n.opts.Upkeep != nil {
			due = pace.Earlier(due, n.opts.Upkeep(now))
		}
		if due == 0 {
			timer.Stop()
		} else {
			timer.Reset(due - n.now())
		}
	}
}

// takeBatch hands the station some of what waits in each queue, so that none can
// starve another or the timers. What neighbours have sent goes first.
func (n *Node) takeBatch() {
	const batch = 64
	in, s, now := &n.inbox, n.station, n.now()
	receive := func(c *controlDatagram) {
		s.Links.Receive(now, c.from, c.data[:c.size])
		in.release(c)
	}
	left := take(in.linked, 4*batch, receive) + take(in.strangers, batch, receive)
	left += take(in.events, batch, func(e *event) {
		if e.plane == s.Plane {
			s.Handle(now, e.Event)
		}
	})
	left += take(in.held, batch, func(p *heldPacket) { s.Send(now, p.to, p.packet) })
	if left > 0 {
		in.ring()
	}
}

// take calls f with up to limit values, and returns how many are left.
func take[T any](queue chan T, limit int, f func(T)) int {
	for range min(len(queue), limit) {
		f(<-queue)
	}
	return len(queue)
}

func (n *Node) onResumed() {
	n.log.Debug("resuming after a pause")
	n.peers.recheck()
}

func (n *Node) onInterface(e udp.Event) {
	n.log.Debug("interface changed", "name", e.Name, "usable", e.Usable)
	if e.Usable {
		n.interfaces[e.Index] = e.Interface
		n.station.Links.SetInterface(n.now(), linkInterface(e.Interface))
	} else {
		delete(n.interfaces, e.Index)
		n.station.Links.RemoveInterface(n.now(), e.Index)
	}
}

// Ask runs f on the loop, and waits until it has returned. A Tick follows.
func (n *Node) Ask(ctx context.Context, f func(now time.Duration)) error {
	done := make(chan struct{})
	select {
	case n.inbox.requests <- func(now time.Duration) { f(now); close(done) }:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-n.stopped:
		return errStopping
	}
}

// Call is Station.Call for any goroutine.
func (n *Node) Call(ctx context.Context, id shar.ID, hop int) (session.Echo, error) {
	answer := make(chan session.Echo, 1)
	err := n.Ask(ctx, func(now time.Duration) {
		n.station.Call(now, id, hop, func(e session.Echo) {
			e.From = slices.Clone(e.From)
			answer <- e
		})
	})
	if err != nil {
		return session.Echo{}, err
	}
	select {
	case e := <-answer:
		return e, nil
	case <-ctx.Done():
		return session.Echo{}, ctx.Err()
	}
}

package daemon

import (
	"context"
	"errors"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/host/underlay"
)

// upkeepEvery is the least time between two rounds of chores. They are done only
// when the loop is awake anyway.
const upkeepEvery = time.Second

var errStopping = errors.New("the daemon is stopping")

// loop owns the station. It sleeps until there is work, or until the station's
// next deadline; nothing is polled.
func (d *Daemon) loop(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	in := &d.inbox
	var keptAt time.Duration
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-in.bell:
		case <-d.sleep.C:
			d.station.Links.Resume(d.now())
			d.onResumed()
		case event := <-d.conn.Events():
			d.onInterface(event)
		case f := <-in.requests:
			f(d.now())
		}
		d.takeBatch()

		now := d.now()
		if pace.Due(d.redrawAt, now) {
			d.redraw()
			now = d.now()
		}
		d.station.Tick(now)
		d.station.Publish()
		d.peers.observe()
		if now-keptAt >= upkeepEvery {
			keptAt = now
			d.noteLimits(now, d.totals())
			trySend(d.awake, struct{}{})
		}

		due := pace.Earlier(d.station.Deadline(), pace.Earlier(d.redrawAt, d.memory.tend(now)))
		if due == 0 {
			timer.Stop()
		} else {
			timer.Reset(due - d.now())
		}
	}
}

// takeBatch hands the station some of what waits in each queue, so that none can
// starve another or the timers. What neighbours have sent goes first.
func (d *Daemon) takeBatch() {
	const batch = 64
	in, s, now := &d.inbox, d.station, d.now()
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

func (d *Daemon) onResumed() {
	d.log.Debug("resuming after a pause")
	d.peers.recheck()
}

func (d *Daemon) onInterface(e underlay.Event) {
	d.log.Debug("interface changed", "name", e.Name, "usable", e.Usable)
	if e.Usable {
		d.interfaces[e.Index] = e.Interface
		d.station.Links.SetInterface(d.now(), linkInterface(e.Interface))
	} else {
		delete(d.interfaces, e.Index)
		d.station.Links.RemoveInterface(d.now(), e.Index)
	}
}

// ask runs f on the loop, and waits until it has returned. A Tick follows.
func (d *Daemon) ask(ctx context.Context, f func(now time.Duration)) error {
	done := make(chan struct{})
	select {
	case d.inbox.requests <- func(now time.Duration) { f(now); close(done) }:
		<-done
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-d.stopped:
		return errStopping
	}
}

package daemon

import (
	"context"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

// incarnation is one station as the services see it: a directory.Mesh.
type incarnation struct {
	daemon  *Daemon
	station *station.Station
	id      shar.ID
	// over ends when another station has taken this one's place.
	over context.Context
	end  context.CancelFunc

	listeners map[locserver.Key]chan struct{} // belongs to the loop
}

func newIncarnation(d *Daemon, id shar.ID) *incarnation {
	l := &incarnation{daemon: d, id: id, listeners: map[locserver.Key]chan struct{}{}}
	l.over, l.end = context.WithCancel(context.Background())
	return l
}

func (l *incarnation) Self() shar.ID { return l.id }

func (l *incarnation) Announce(key locserver.Key, data []byte) <-chan struct{} {
	var changed chan struct{}
	_ = l.daemon.ask(l.over, func(now time.Duration) { // It fails only when nothing is left to do.
		if l.listeners[key] == nil {
			l.listeners[key] = make(chan struct{}, 1)
		}
		changed = l.listeners[key]
		l.station.Announce(now, key, data)
	})
	return changed
}

func (l *incarnation) Query(ctx context.Context, key locserver.Key) []directory.Record {
	answer := make(chan []directory.Record, 1)
	err := l.daemon.ask(ctx, func(now time.Duration) {
		l.station.Query(now, locserver.Request{Key: key}, func(found []locserver.Record) {
			answer <- directory.Records(l.station, found)
		})
	})
	if err != nil {
		return nil
	}
	select {
	case records := <-answer:
		return records
	case <-ctx.Done():
		return nil
	}
}

func (l *incarnation) Call(ctx context.Context, id shar.ID) session.Echo {
	e, _ := l.daemon.call(ctx, id, 0) // An error leaves it unanswered.
	return e
}

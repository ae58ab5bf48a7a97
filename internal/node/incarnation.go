package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

// Incarnation is the node under one ID, as the services see it: a directory.Mesh.
type Incarnation struct {
	// OnChanged, if set within Options.Services, is called on the loop when another
	// node's record changes under a key that this one has published under.
	OnChanged func(locserver.Key)

	services func(context.Context)
	node     *Node
	station  *station.Station
	id       shar.ID
	// over ends when another station has taken this one's place.
	over context.Context
	end  context.CancelFunc

	multicast atomic.Pointer[MulticastSink]
	listeners map[locserver.Key]chan struct{} // belongs to the loop
}

func newIncarnation(n *Node, id shar.ID) *Incarnation {
	i := &Incarnation{node: n, id: id, listeners: map[locserver.Key]chan struct{}{}}
	i.over, i.end = context.WithCancel(context.Background())
	return i
}

// serve runs the services until the context or the incarnation ends.
func (i *Incarnation) serve(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(i.over, cancel)()
	// After a change of ID, the loop is free only once the new addresses are there.
	if i.node.Ask(ctx, func(time.Duration) {}) == nil && i.services != nil {
		i.services(ctx)
	}
	<-ctx.Done()
}

func (i *Incarnation) onChanged(key locserver.Key) {
	if i.OnChanged != nil {
		i.OnChanged(key)
	}
	trySend(i.listeners[key], struct{}{})
}

// Station returns the incarnation's station, to be used only within Do.
func (i *Incarnation) Station() *station.Station { return i.station }

// Do runs f on the loop and reports true, unless the incarnation is over.
func (i *Incarnation) Do(f func(now time.Duration)) (done bool) {
	_ = i.node.Ask(i.over, func(now time.Duration) { // If it fails, done stays false.
		if done = i.node.station == i.station; done {
			f(now)
		}
	})
	return done
}

// SetOutside tells the packet path who stands behind addresses outside the mesh.
func (i *Incarnation) SetOutside(outside Outside) {
	i.Do(func(time.Duration) {
		i.node.owners.Store(&owners{plan: i.node.opts.Plan, self: i.id, outside: outside})
	})
}

// Self implements directory.Mesh.
func (i *Incarnation) Self() shar.ID { return i.id }

// Announce implements directory.Mesh.
func (i *Incarnation) Announce(key locserver.Key, data []byte) <-chan struct{} {
	var changed chan struct{}
	_ = i.node.Ask(i.over, func(now time.Duration) { // It fails only when nothing is left to do.
		if i.listeners[key] == nil {
			i.listeners[key] = make(chan struct{}, 1)
		}
		changed = i.listeners[key]
		i.station.Announce(now, key, data)
	})
	return changed
}

// Query implements directory.Mesh.
func (i *Incarnation) Query(ctx context.Context, key locserver.Key) []directory.Record {
	answer := make(chan []directory.Record, 1)
	err := i.node.Ask(ctx, func(now time.Duration) {
		i.station.Query(now, locserver.Request{Key: key}, func(found []locserver.Record) {
			answer <- directory.Records(i.station, found)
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

// Call implements directory.Mesh.
func (i *Incarnation) Call(ctx context.Context, id shar.ID) session.Echo {
	e, _ := i.node.Call(ctx, id, 0) // An error leaves it unanswered.
	return e
}

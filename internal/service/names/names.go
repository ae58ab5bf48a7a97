// Package names turns names into node IDs and back, for commands and for DNS.
//
// A node claims its name with a record under the name's hash. Of the claimants
// that answer a ping under that name, the one with the lowest ID has it. That
// rule needs no clock and no agreement, so everyone gets the same answer.
package names

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	claimVersion = 1 // all that a record holds
	// claimantWait is how long a claimant with a lower ID gets, once another has
	// answered. Without it, a dead node's record would slow every lookup.
	claimantWait = time.Second
	remember     = 5 * time.Second
	maxCached    = 1024
	// A claimant that is silent for nextClaimant has the next one pinged beside it, up
	// to maxPings at a time.
	nextClaimant = 250 * time.Millisecond
	maxPings     = 8
)

func key(name string) locserver.Key { return directory.Key("name", name) }

// Resolver looks names up. It is safe for concurrent use.
type Resolver struct {
	Mesh directory.Mesh

	mu    sync.Mutex
	cache map[string]cached
}

type cached struct {
	id shar.ID
	at time.Time
}

// Resolve returns the node that has a name, or 0.
func (r *Resolver) Resolve(ctx context.Context, name string) shar.ID {
	if !directory.IsLabel(name) {
		return 0
	}
	r.mu.Lock()
	c := r.cache[name]
	r.mu.Unlock()
	if c.id != 0 && time.Since(c.at) < remember {
		return c.id
	}
	id := lowestAlive(ctx, r.Mesh, name, claimants(r.Mesh.Query(ctx, key(name)), name))
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cache == nil || len(r.cache) >= maxCached {
		r.cache = map[string]cached{}
	}
	r.cache[name] = cached{id, time.Now()}
	return id
}

// NameOf returns the name that leads to a node, or "".
func (r *Resolver) NameOf(ctx context.Context, id shar.ID) string {
	if name := r.Mesh.Call(ctx, id).Name; r.Resolve(ctx, name) == id {
		return name
	}
	return ""
}

// claimants lists the nodes that have claimed a name, lowest ID first.
func claimants(records []directory.Record, name string) (ids []shar.ID) {
	for _, r := range records {
		if len(r.Data) > 0 && r.Data[0] == claimVersion && (!r.Certified || r.Name == name) {
			ids = append(ids, r.Owner.ID)
		}
	}
	slices.Sort(ids)
	return ids
}

// lowestAlive returns the first of some nodes that answers under a name, or 0. It
// pings them in turn, and no more once one has answered.
func lowestAlive(ctx context.Context, m directory.Mesh, name string, ids []shar.ID) shar.ID {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		id    shar.ID
		alive bool
	}
	answers := make(chan answer, len(ids))
	var waiting []shar.ID // in order, and all below best
	var best shar.ID
	var timeout <-chan time.Time
	for {
		if best == 0 && len(ids) > 0 && len(waiting) < maxPings {
			id := ids[0]
			ids, waiting, timeout = ids[1:], append(waiting, id), time.After(nextClaimant)
			go func() {
				e := m.Call(ctx, id)
				answers <- answer{id, e.From != nil && e.Name == name}
			}()
		}
		if len(waiting) == 0 {
			return best
		}
		select {
		case a := <-answers:
			if a.alive && best == 0 {
				best, timeout = a.id, time.After(claimantWait)
			} else if a.alive {
				best = min(best, a.id)
			}
			waiting = slices.DeleteFunc(waiting, func(id shar.ID) bool { return id == a.id || a.alive && id > a.id })
		case <-timeout:
			if best != 0 {
				return best
			}
		case <-ctx.Done():
			return best
		}
	}
}

// Package names turns names into node IDs and back, for commands and for DNS.
//
// A node claims its name with a record under the name's hash. Of the claimants
// that answer a ping under that name, the one with the lowest ID has it. That
// rule needs no clock and no agreement, so everyone gets the same answer.
package names

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	claimVersion = 1 // all that a record holds
	// claimantWait is how long a claimant with a lower ID gets, once another has
	// answered. Without it, a dead node's record would slow every lookup.
	claimantWait = time.Second
	remember     = 5 * time.Second
	maxCached    = 1024
	// A clash is looked at again for as long as it lasts, and silent rivals a few times.
	recheckEvery = 10 * time.Second
	rechecks     = 2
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
	id := lowestAlive(ctx, r.Mesh, name, claimants(ctx, r.Mesh, name))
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
func claimants(ctx context.Context, m directory.Mesh, name string) (ids []shar.ID) {
	for _, r := range m.Query(ctx, key(name)) {
		if len(r.Data) > 0 && r.Data[0] == claimVersion && (!r.Certified || r.Name == name) {
			ids = append(ids, r.Owner.ID)
		}
	}
	slices.Sort(ids)
	return ids
}

// lowestAlive returns the first of some nodes that answers under a name, or 0.
func lowestAlive(ctx context.Context, m directory.Mesh, name string, ids []shar.ID) shar.ID {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var hurry sync.Once
	answers := make([]chan bool, len(ids))
	for i, id := range ids {
		answers[i] = make(chan bool, 1)
		go func() {
			e := m.Call(ctx, id)
			alive := e.From != nil && e.Name == name
			if answers[i] <- alive; alive && i > 0 {
				hurry.Do(func() { time.AfterFunc(claimantWait, cancel) })
			}
		}()
	}
	for i, answer := range answers {
		if <-answer {
			return ids[i]
		}
	}
	return 0
}

// Claim publishes this node's name until the context ends, and tells warn whether
// another node claims it too. It sets no timer unless LS has told it of one.
func Claim(ctx context.Context, m directory.Mesh, name string, warn func(...string)) {
	changed := m.Announce(key(name), []byte{claimVersion})
	var again <-chan time.Time
	for left := 0; ; left-- {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			left = rechecks
		case <-again:
		}
		rivals := slices.DeleteFunc(claimants(ctx, m, name), func(id shar.ID) bool { return id == m.Self() })
		if rival := lowestAlive(ctx, m, name, rivals); rival == 0 {
			warn()
		} else {
			left = rechecks
			warn(fmt.Sprintf("node %d has the name %s too, and it leads to node %d: give one of the two another name", rival, name, min(rival, m.Self())))
		}
		if again = nil; left > 0 {
			again = time.After(recheckEvery)
		}
	}
}

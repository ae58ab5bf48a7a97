package multicast

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// Each join makes every member ask again, so notices that keep coming are gathered.
	noticeEvery, noticeBurst = 2 * time.Second, 3
	// An answer without our own record is incomplete, and is asked for again at growing gaps.
	firstRefetch, lastRefetch = 250 * time.Millisecond, time.Minute
	// LS tells of changes. A group that is in use is asked for again only in case a notice was lost.
	staleAfter = 10 * time.Minute
	// A member's record outlives it. One that has no session confirmWithin after a packet is
	// away, and gets no copies for firstAway, doubling up to lastAway, or until it is heard.
	confirmWithin       = 4 * time.Second
	firstAway, lastAway = 2 * time.Second, 5 * time.Minute
	// maxListed bounds those that are remembered, since a sender joins the list by sending.
	maxListed = 128
)

// group is the list of one group's members.
type group struct {
	mesh  Mesh
	key   locserver.Key
	known chan struct{} // closed after the first whole answer
	stale chan struct{}

	mu        sync.Mutex
	members   map[shar.ID]*member
	fetchedAt time.Time
}

type member struct {
	life       uint32
	heardAt    time.Time
	confirming bool
	away       time.Duration // 0 unless it is
	awayUntil  time.Time
}

func newGroup(mesh Mesh, key locserver.Key) *group {
	return &group{mesh: mesh, key: key, known: make(chan struct{}), stale: make(chan struct{}, 1), members: map[shar.ID]*member{}}
}

// follow keeps the list in line with LS.
func (g *group) follow(ctx context.Context) {
	changed, next := g.mesh.Announce(g.key, []byte{1}), time.NewTimer(directory.WithdrawWait)
	defer next.Stop()
	began, gather, retry := time.Now(), pace.Limiter{Every: noticeEvery, Burst: noticeBurst}, firstRefetch
	markKnown := sync.OnceFunc(func() { close(g.known) })
	// While a query is planned, notices is nil, so they wait for it.
	for notices := (<-chan struct{})(nil); ; {
		select {
		case <-ctx.Done():
			return
		case <-notices:
			now := time.Since(began)
			notices = nil
			next.Reset(gather.Reserve(now) - now)
		case <-g.stale:
			next.Reset(0)
		case <-next.C:
			select {
			case <-changed: // This query covers it.
			default:
			}
			askedAt := time.Now()
			if notices = changed; g.merge(askedAt, g.mesh.Query(ctx, g.key)) {
				retry = firstRefetch
				markKnown()
			} else {
				next.Reset(retry)
				retry = min(2*retry, lastRefetch)
			}
		}
	}
}

// merge takes an answer of LS, and reports whether it is whole. Only then does it remove anyone.
func (g *group) merge(askedAt time.Time, records []directory.Record) (whole bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	listed := map[shar.ID]bool{}
	for _, r := range records {
		listed[r.Owner.ID] = true
	}
	if whole = listed[g.mesh.Self()] || len(records) > MaxOthers; whole {
		g.fetchedAt = askedAt
		maps.DeleteFunc(g.members, func(id shar.ID, m *member) bool { return !listed[id] && m.heardAt.Before(askedAt) })
	}
	for _, r := range records {
		if m := g.member(r.Owner.ID); m != nil && m.life != r.Owner.Life {
			m.life, m.away = r.Owner.Life, 0
		}
	}
	return whole
}

// member returns a node's entry, new if need be, or nil.
func (g *group) member(id shar.ID) *member {
	if g.members[id] == nil && id != g.mesh.Self() && len(g.members) < maxListed {
		g.members[id] = &member{}
	}
	return g.members[id]
}

func (g *group) heard(from shar.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m := g.member(from); m != nil {
		m.heardAt, m.away = time.Now(), 0
	}
}

// receivers lists those that get the next packet, and counts those beyond the limit. Members
// that may be back get only the room that the others leave.
func (g *group) receivers(now time.Time) (to []shar.ID, beyond int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.fetchedAt.IsZero() && now.Sub(g.fetchedAt) > staleAfter {
		g.fetchedAt = now
		select {
		case g.stale <- struct{}{}:
		default:
		}
	}
	var maybe []shar.ID
	for _, id := range slices.Sorted(maps.Keys(g.members)) {
		if m := g.members[id]; m.away == 0 {
			to = append(to, id)
		} else if !now.Before(m.awayUntil) {
			maybe = append(maybe, id)
		}
	}
	beyond, to = max(len(to)-MaxOthers, 0), append(to, maybe...)
	return to[:min(len(to), MaxOthers)], beyond
}

// confirm looks later whether some members, which had no session for a packet, have got one.
func (g *group) confirm(ids []shar.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, id := range ids {
		m := g.members[id]
		if m == nil || m.confirming {
			continue
		}
		m.confirming = true
		time.AfterFunc(confirmWithin, func() {
			reached := g.mesh.HasSession(id)
			g.mu.Lock()
			defer g.mu.Unlock()
			if m.confirming = false; reached {
				m.away = 0
			} else {
				m.away = min(max(2*m.away, firstAway), lastAway)
				m.awayUntil = time.Now().Add(m.away)
			}
		})
	}
}

func (g *group) present() (n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, m := range g.members {
		if m.away == 0 {
			n++
		}
	}
	return n
}

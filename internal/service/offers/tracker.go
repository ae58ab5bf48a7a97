package offers

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// A provider that carries traffic is pinged each probeEvery, and given up after
	// deadAfter without an answer. Their sum bounds a fail-over.
	probeEvery = 400 * time.Millisecond
	deadAfter  = 1500 * time.Millisecond
	// Both grow with a round trip of over 200 ms, up to slowest times.
	slowest = 5
	// It is also looked up, since a restart can be too quick for the pings to see.
	lookEvery = 2 * time.Second
	// A dead one is tried at growing gaps.
	firstRetry, lastRetry = time.Second, 30 * time.Second
	// LS tells of changes. Asking again only makes up for a notice that was lost.
	refetchEvery = 2 * time.Minute
	confirmAfter = 500 * time.Millisecond
	// Each query pings every provider, so notices that keep coming are gathered.
	noticeEvery, noticeBurst = 2 * time.Second, 6
)

// Provider is a node with an offer.
type Provider struct {
	ID       shar.ID
	Name     string
	Prefixes []netip.Prefix
	Alive    bool
	Hops     int
	RTT      time.Duration

	use *use
}

// use is how the packet path asks for a provider to be watched.
type use struct {
	flag atomic.Bool
	bell chan<- struct{}
}

func (u *use) note() {
	if !u.flag.Load() && !u.flag.Swap(true) {
		select {
		case u.bell <- struct{}{}:
		default:
		}
	}
}

// Watch has a tracked provider pinged soon, as a packet for it does.
func (p *Provider) Watch() {
	if p.use != nil {
		p.use.note()
	}
}

func (p *Provider) answered(e session.Echo) {
	p.Alive, p.Name, p.Hops, p.RTT = true, e.Name, e.Hops, e.RTT
}

// scaled stretches a timer to the provider's last round trip, so that a slow path is
// not taken for a failing one and pinged the more.
func (p *Provider) scaled(d time.Duration) time.Duration {
	return time.Duration(float64(d) * min(max(1, float64(2*p.RTT)/float64(probeEvery)), slowest))
}

func nearer(a, b Provider) int {
	return cmp.Or(cmp.Compare(a.Hops, b.Hops), cmp.Compare(a.RTT, b.RTT), cmp.Compare(a.ID, b.ID))
}

// Survey pings every provider under a key, and lists them by ID.
func Survey(ctx context.Context, m directory.Mesh, key locserver.Key) []Provider {
	records := fetch(ctx, m, key)
	list := make([]Provider, len(records))
	ctx, cancel := context.WithTimeout(ctx, deadAfter)
	defer cancel()
	var asking sync.WaitGroup
	for i, r := range records {
		list[i] = Provider{ID: r.Owner.ID, Prefixes: decode(r.Data)}
		asking.Go(func() {
			if e := m.Call(ctx, r.Owner.ID); e.From != nil {
				list[i].answered(e)
			}
		})
	}
	asking.Wait()
	return list
}

type tracked struct {
	Provider
	life     uint32
	missing  bool      // from the last answer of LS
	silentAt time.Time // of the first ping that is still unanswered
	askedAt  time.Time
	lookedAt time.Time
	retry    time.Duration // 0 unless it is dead
}

type echo struct {
	to *tracked
	session.Echo
}

// tracker follows the providers under one key. One goroutine owns it.
type tracker struct {
	mesh      directory.Mesh
	providers map[shar.ID]*tracked
	bell      chan struct{}
	echoes    chan echo
	refetch   *time.Timer
}

// Track calls update with the live providers under a key, nearest first, whenever
// they may have changed, until the context ends. Changed is what Announce gave for it.
func Track(ctx context.Context, m directory.Mesh, key locserver.Key, changed <-chan struct{}, update func([]Provider)) {
	t := tracker{m, map[shar.ID]*tracked{}, make(chan struct{}, 1), make(chan echo), time.NewTimer(0)}
	fetched, next := make(chan []directory.Record, 1), time.NewTimer(refetchEvery)
	// While a query is under way these two are nil, so what they signal waits for it.
	notices, due := changed, t.refetch.C
	start := func() {
		notices, due = nil, nil
		t.refetch.Reset(refetchEvery)
		go func() { fetched <- fetch(ctx, m, key) }()
	}
	var told []Provider
	began, gather := time.Now(), pace.Limiter{Every: noticeEvery, Burst: noticeBurst}
	for {
		select {
		case <-ctx.Done():
			return
		case <-notices:
			now := time.Since(began)
			notices = nil
			t.refetch.Reset(gather.Reserve(now) - now)
		case <-due:
			start()
		case records := <-fetched:
			notices, due = changed, t.refetch.C
			t.merge(ctx, records)
		case e := <-t.echoes:
			if e.to.retry != 0 {
				t.refetch.Reset(0) // It may be back in a new life.
			}
			e.to.answered(e.Echo)
			e.to.silentAt, e.to.retry = time.Time{}, 0
		case <-t.bell:
		case <-next.C:
		}
		next.Reset(t.probe(ctx, time.Now()))
		if live, ready := t.live(); ready && !slices.EqualFunc(live, told, same) {
			told = live
			update(live)
		}
	}
}

func same(a, b Provider) bool {
	return a.use == b.use && a.Name == b.Name && a.Hops == b.Hops && slices.Equal(a.Prefixes, b.Prefixes)
}

// merge takes an answer of LS. A query that was lost looks like a withdrawal, so
// a provider must be missing twice.
func (t *tracker) merge(ctx context.Context, records []directory.Record) {
	for id, p := range t.providers {
		switch {
		case slices.ContainsFunc(records, func(r directory.Record) bool { return r.Owner.ID == id }):
		case p.missing:
			delete(t.providers, id)
		default:
			p.missing = true
			t.refetch.Reset(confirmAfter)
		}
	}
	for _, r := range records {
		if r.Owner.ID == t.mesh.Self() {
			continue
		}
		p := t.providers[r.Owner.ID]
		if p == nil {
			p = &tracked{Provider: Provider{ID: r.Owner.ID, use: &use{bell: t.bell}}}
			t.providers[p.ID] = p
		}
		if p.retry == 0 || p.life != r.Owner.Life {
			t.ping(ctx, p, time.Now())
		}
		p.Prefixes, p.life, p.missing = decode(r.Data), r.Owner.Life, false
	}
}

func (t *tracker) ping(ctx context.Context, p *tracked, now time.Time) {
	if p.askedAt = now; p.silentAt.IsZero() {
		p.silentAt = now
	}
	if p.Alive && p.use.flag.Load() && now.Sub(p.lookedAt) >= lookEvery {
		p.lookedAt = now
		go func(node shar.Station) {
			if restarted(ctx, t.mesh, node) {
				t.refetch.Reset(0)
			}
		}(shar.Station{ID: p.ID, Life: p.life})
	}
	go func() {
		if e := t.mesh.Call(ctx, p.ID); e.From != nil {
			select {
			case t.echoes <- echo{p, e}:
			case <-ctx.Done():
			}
		}
	}()
}

// probe sends the pings that are due, and returns how long it can sleep.
func (t *tracker) probe(ctx context.Context, now time.Time) time.Duration {
	// While one that is in use falters, the others are pinged too, so that it is
	// not replaced by one that has died unnoticed.
	faltering := false
	for _, p := range t.providers {
		faltering = faltering || p.Alive && p.use.flag.Load() && !p.silentAt.IsZero() && now.Sub(p.silentAt) >= p.scaled(probeEvery)
	}
	sleep := refetchEvery
	for _, p := range t.providers {
		silent := !p.silentAt.IsZero()
		if silent && p.retry == 0 && now.Sub(p.silentAt) >= p.scaled(deadAfter) {
			p.Alive, p.retry = false, firstRetry
		}
		gap := cmp.Or(p.retry, p.scaled(probeEvery))
		if !silent && !faltering && !p.use.flag.Load() {
			continue
		}
		if now.Sub(p.askedAt) >= gap {
			t.ping(ctx, p, now)
			p.use.flag.Store(false)
			p.retry = min(2*p.retry, lastRetry)
		}
		sleep = min(sleep, gap-now.Sub(p.askedAt))
		if p.retry == 0 && !p.silentAt.IsZero() {
			sleep = min(sleep, p.scaled(deadAfter)-now.Sub(p.silentAt))
		}
	}
	return sleep
}

// live is not ready while a new provider's first ping is under way: a gateway is
// kept once it is chosen, so the first to answer must not win by that alone.
func (t *tracker) live() (live []Provider, ready bool) {
	for _, id := range slices.Sorted(maps.Keys(t.providers)) {
		switch p := t.providers[id]; {
		case p.Alive:
			live = append(live, p.Provider)
		case p.retry == 0 && time.Since(p.silentAt) < probeEvery:
			return nil, false
		}
	}
	slices.SortFunc(live, nearer)
	return live, true
}

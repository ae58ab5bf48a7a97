package names

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// A gateway that resolves nothing is tried again at gaps that grow from the first to the last.
const firstTrialGap, lastTrialGap = time.Second, 2 * time.Minute

// GatewayRelay is a client's: it asks the gateway in use.
//
// Not every gateway resolves. It may be of an older release, or have a firewall. So
// each is asked first, and the host's queries are taken over only if it says that it
// does. Once a query has failed, its resolver is tried too, until that answers.
type GatewayRelay struct {
	Warnings warnings.Current

	plan    addr.Plan
	self    shar.ID
	log     *slog.Logger
	current atomic.Pointer[gateway]
	works   atomic.Bool
	doubt   chan struct{}
}

type gateway struct {
	id    shar.ID // 0 for none
	watch func()
	// inUse ends when another takes its place.
	inUse context.Context
	leave context.CancelFunc
}

// NewGatewayRelay returns one that has no gateway yet.
func NewGatewayRelay(plan addr.Plan, self shar.ID, log *slog.Logger) *GatewayRelay {
	r := &GatewayRelay{plan: plan, self: self, log: log, doubt: make(chan struct{}, 1)}
	r.Use(0, nil)
	return r
}

// Use names the gateway, or with 0 none. Queries under way move to it. watch is
// called for each, as a sign that the gateway is needed. One goroutine may call Use.
func (r *GatewayRelay) Use(id shar.ID, watch func()) {
	last := r.current.Load()
	if last != nil && last.id == id {
		r.current.Store(&gateway{id, watch, last.inUse, last.leave})
		return
	}
	inUse, leave := context.WithCancel(context.Background())
	if r.current.Store(&gateway{id, watch, inUse, leave}); last != nil {
		last.leave()
	}
}

// Works reports whether the gateway answered when it was last tried.
func (r *GatewayRelay) Works() bool { return r.works.Load() }

// Run tries each new gateway, and one whose answer has failed, until the context
// ends. It calls changed when Works has another result.
func (r *GatewayRelay) Run(ctx context.Context, changed func()) {
	var doubted shar.ID
	for gap := firstTrialGap; ctx.Err() == nil; {
		g := r.current.Load()
		trouble := r.try(ctx, g, g.id == doubted)
		if g.inUse.Err() != nil || ctx.Err() != nil {
			continue
		}
		r.Warnings.Set(r.log, trouble)
		if works := g.id != 0 && trouble == nil; r.works.Swap(works) != works {
			changed()
		}
		var retry <-chan time.Time
		if trouble == nil {
			gap, doubted = firstTrialGap, 0
		} else {
			retry, gap = time.After(gap), min(2*gap, lastTrialGap)
		}
		select {
		case <-retry:
		case <-r.doubt:
			doubted = g.id
			select { // However many queries fail, one trial a second is enough.
			case <-time.After(firstTrialGap):
			case <-ctx.Done():
			}
		case <-g.inUse.Done():
			gap = firstTrialGap
		case <-ctx.Done():
		}
	}
}

// try returns a warning unless the gateway resolves.
func (r *GatewayRelay) try(ctx context.Context, g *gateway, doubted bool) []string {
	name := zone // which the gateway refuses by itself
	if doubted {
		name = trialName
	}
	var reply *dns.Msg
	for range 2 { // One query may be lost.
		if reply == nil {
			reply = r.ask(ctx, g, "udp", new(dns.Msg).SetQuestion(name, dns.TypeA))
		}
	}
	cause := "does not answer on port 53: let that in from the mesh's device in its firewall, as with 'sudo ufw allow in on shar0 to any port 53', and see 'shard status' there"
	switch {
	case g.id == 0 || reply != nil && reply.RecursionAvailable:
		return nil
	case reply != nil && reply.Rcode == dns.RcodeRefused:
		cause = "is of an older release: upgrade it"
	case reply != nil:
		cause = "has no resolver that answers: see 'shard status' there"
	}
	return []string{fmt.Sprintf("outside names are left to this host's own resolvers, because gateway %d %s", g.id, cause)}
}

func (r *GatewayRelay) serves(_ netip.Addr, own bool) bool { return own && r.current.Load().id != 0 }

func (r *GatewayRelay) exchange(ctx context.Context, network string, query *dns.Msg) *dns.Msg {
	for {
		g := r.current.Load()
		reply := r.ask(ctx, g, network, query)
		if reply != nil && reply.RecursionAvailable {
			return reply
		}
		if g.inUse.Err() == nil || ctx.Err() != nil {
			select {
			case r.doubt <- struct{}{}:
			default:
			}
			return nil
		}
	}
}

func (r *GatewayRelay) ask(ctx context.Context, g *gateway, network string, query *dns.Msg) *dns.Msg {
	if g.id == 0 {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(g.inUse, cancel)()
	server := r.plan.IPv4(g.id)
	if !server.IsValid() || !r.plan.IPv4(r.self).IsValid() {
		server = r.plan.IPv6(g.id)
	}
	g.watch()
	return exchange(ctx, network, server, query)
}

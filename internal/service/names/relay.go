package names

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

const (
	// A gateway's resolvers have this long between them, which is less than its client waits.
	resolversWithin = 3 * time.Second
	// trialName is one that any resolver answers without asking another.
	trialName = "localhost."
)

// Relay gets the answers for names outside the mesh.
type Relay interface {
	// serves says whether a client may ask. Own is set for the host and its networks.
	serves(client netip.Addr, own bool) bool
	// exchange returns nil if there is no answer.
	exchange(ctx context.Context, network string, query *dns.Msg) *dns.Msg
}

// exchange asks one server, and returns nil if there is no answer.
func exchange(ctx context.Context, network string, server netip.Addr, query *dns.Msg) *dns.Msg {
	// The library's own dialler would link all of TLS into the lean build.
	conn, err := (&net.Dialer{Timeout: answerIn}).DialContext(ctx, network, netip.AddrPortFrom(server, 53).String())
	if err != nil {
		return nil
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// The client's ID may be one that is easy to guess.
	own := query.Copy()
	own.Id = dns.Id()
	reply, _, err := (&dns.Client{Timeout: answerIn}).ExchangeWithConnContext(ctx, own, &dns.Conn{Conn: conn})
	if err != nil {
		return nil
	}
	reply.Id = query.Id
	return reply
}

// HostRelay is a gateway's: it asks the host's own resolvers, for the mesh's nodes only.
type HostRelay struct {
	Plan     addr.Plan
	Log      *slog.Logger
	Warnings warnings.Current
}

// The host's own queries are not served. Its resolver may be what sent them.
func (r *HostRelay) serves(client netip.Addr, own bool) bool {
	_, inMesh := r.Plan.ID(client)
	return inMesh && !own
}

func (r *HostRelay) exchange(ctx context.Context, network string, query *dns.Msg) (last *dns.Msg) {
	resolvers := hostResolvers(&r.Plan)
	for _, resolver := range resolvers {
		ctx, cancel := context.WithTimeout(ctx, resolversWithin/time.Duration(len(resolvers)))
		reply := exchange(ctx, network, resolver, query)
		if cancel(); reply == nil {
			continue
		}
		if last = reply; reply.Rcode != dns.RcodeServerFailure && reply.Rcode != dns.RcodeRefused {
			break
		}
	}
	// Any other name may have failed for reasons of its own.
	if last != nil {
		r.Warnings.Set(r.Log, nil)
	} else if strings.EqualFold(query.Question[0].Name, trialName) && ctx.Err() == nil {
		r.Warnings.Set(r.Log, []string{fmt.Sprintf("outside names fail for the mesh, because no resolver of this host answers %v: name one that works in %s", resolvers, ResolvConf)})
	}
	return last
}

package names

import (
	"context"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

// claims is a mesh in which every node answers as alice.
type claims struct {
	directory.Mesh
	records []directory.Record
}

func (c claims) Query(context.Context, locserver.Key) []directory.Record { return c.records }

func (claims) Call(_ context.Context, id shar.ID) session.Echo {
	return session.Echo{From: shar.HID{id}, Name: "alice"}
}

func TestTheCertificateDecides(t *testing.T) {
	for certified, want := range map[bool]shar.ID{false: 1, true: 2} {
		r := Resolver{Mesh: claims{records: []directory.Record{
			{Owner: shar.Station{ID: 1}, Data: []byte{claimVersion}, Certified: certified, Name: "mallory"},
			{Owner: shar.Station{ID: 2}, Data: []byte{claimVersion}, Certified: certified, Name: "alice"},
		}}}
		if got := r.Resolve(t.Context(), "alice"); got != want {
			t.Errorf("certified %v: alice is node %d, want %d", certified, got, want)
		}
	}
}

// crowd is a mesh in which the nodes below alive are silent.
type crowd struct {
	claims
	alive shar.ID
	pings *atomic.Int32
}

func (c crowd) Call(ctx context.Context, id shar.ID) session.Echo {
	if c.pings.Add(1); id >= c.alive {
		return c.claims.Call(ctx, id)
	}
	select {
	case <-ctx.Done():
	case <-time.After(3 * time.Second):
	}
	return session.Echo{}
}

func TestOfManyClaimantsFewArePinged(t *testing.T) {
	for alive, within := range map[shar.ID]time.Duration{1: 0, 3: 1500 * time.Millisecond, 20: 8 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			m := crowd{alive: alive, pings: new(atomic.Int32)}
			for id := range shar.ID(49) {
				m.records = append(m.records, directory.Record{Owner: shar.Station{ID: 49 - id}, Data: []byte{claimVersion}})
			}
			began := time.Now()
			got := (&Resolver{Mesh: m}).Resolve(t.Context(), "alice")
			if pings, took := m.pings.Load(), time.Since(began); got != alive || pings > int32(alive+alive/10) || took > within {
				t.Errorf("got node %d of %d, with %d pings in %v", got, alive, pings, took)
			}
		})
	}
}

func FuzzReversed(f *testing.F) {
	for _, text := range []string{"10.192.0.42", "fd53:4841:5200::2a"} {
		name, _ := dns.ReverseAddr(text)
		if got := reversed(name); got != netip.MustParseAddr(text) {
			f.Errorf("%s reads as %s", name, got)
		}
		f.Add(name)
	}
	f.Add("1.2.3.4.ip6.arpa.")
	f.Fuzz(func(t *testing.T, name string) {
		if a := reversed(name); a.IsValid() {
			if back, _ := dns.ReverseAddr(a.String()); back != name {
				t.Errorf("%q reads as %s", name, a)
			}
		}
	})
}

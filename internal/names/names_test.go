package names

import (
	"context"
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/directory"
	"github.com/shar-mesh/shar/internal/session"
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

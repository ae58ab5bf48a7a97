package world

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/testbed/topology"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func secret(label ...any) [32]byte { return sha256.Sum256(fmt.Append(nil, label...)) }

func signingKey(label any) ed25519.PrivateKey {
	seed := secret("signing", label)
	return ed25519.NewKeyFromSeed(seed[:])
}

var theAuthority = signingKey("authority")

// credentials certifies the keys that a label stands for.
func credentials(id shar.ID, label any) *secure.Credentials {
	seed := secret("exchange", label)
	c := &secure.Credentials{
		Authority: authority.Key(theAuthority[32:]), SigningKey: signingKey(label), ExchangeKey: must(ecdh.X25519().NewPrivateKey(seed[:])),
	}
	c.Certificate = must(authority.Certificate{
		ID: id, SigningKey: authority.Key(c.SigningKey[32:]), ExchangeKey: authority.Key(c.ExchangeKey.PublicKey().Bytes()),
	}.Sign(theAuthority))
	return c
}

// mesh is a settled world whose stations' configurations a test can see. Place i
// has the ID i+1.
type mesh struct {
	*World
	configs map[int]station.Config
}

func newMesh(t testing.TB, spec string, adjust func(place int, cfg *station.Config)) *mesh {
	t.Helper()
	m := &mesh{configs: map[int]station.Config{}}
	m.World = New(t.Context(), Config{Graph: must(topology.Load(spec, 1)), Fanout: 4, Seed: 1,
		Protocol: SHAR(4, func(place int, cfg *station.Config) {
			adjust(place, cfg)
			m.configs[place] = *cfg
		})})
	m.StartAll()
	m.Settle()
	return m
}

func (m *mesh) do(place int, call func(s *station.Station, now time.Duration)) {
	m.Engine.Port(place).Do(func(now time.Duration) { call(m.Station(place), now) })
}

func (m *mesh) reaches(from int, to shar.ID) bool {
	f := m.Send(from, to, 0)
	m.Run(Linger)
	return f.Packets[0].ArrivedAt != 0
}

func (m *mesh) refusals(place int) string {
	return fmt.Sprint(m.Station(place).Links.Refusals(m.Engine.Now()))
}

func withKey(_ int, cfg *station.Config) { cfg.Keys = [][32]byte{secret("mesh")} }
func withAuthority(place int, c *station.Config) {
	c.Credentials = credentials(shar.ID(place+1), place+1)
}

func TestANodeThatDiffersGetsNowhereAndBothSayWhy(t *testing.T) {
	for want, change := range map[string]func(*station.Config){
		"another mesh key": func(c *station.Config) { c.Keys = [][32]byte{secret("other")} },
		"trust mode":       func(c *station.Config) { c.Keys = nil },
		"--mesh":           func(c *station.Config) { c.Mesh = "other" },
		"--fanout":         func(c *station.Config) { c.Fanout = 5 },
	} {
		m := newMesh(t, "line:3", func(place int, cfg *station.Config) {
			if withKey(place, cfg); place == 2 {
				change(cfg)
			}
		})
		if !strings.Contains(m.refusals(1), want) || !strings.Contains(m.refusals(2), want) {
			t.Errorf("want %q in both %s and %s", want, m.refusals(1), m.refusals(2))
		}
		if !m.reaches(0, 2) || m.reaches(0, 3) || m.reaches(2, 2) {
			t.Errorf("%s: the wrong nodes reach each other", want)
		}
	}
}

// eachMode runs a lie under a shared key, where members are trusted and it must
// work, and under an authority, where it must not.
func eachMode(t *testing.T, lieWorks func(m *mesh) bool) {
	t.Helper()
	if !lieWorks(newMesh(t, "line:7", withKey)) {
		t.Error("the lie failed even with a shared key, so it proves nothing")
	}
	if lieWorks(newMesh(t, "line:7", withAuthority)) {
		t.Error("the lie worked in spite of the authority")
	}
}

func TestAMemberCannotLinkAsAnother(t *testing.T) {
	for _, place := range []int{0, 6} { // as the initiator, and as the responder
		eachMode(t, func(m *mesh) bool {
			m.Start(place, []shar.ID{9, 3}[place/6])
			m.Settle()
			return m.Station(place).Count(tally.LinksOpened) > 0
		})
	}
}

func TestAMemberCannotOpenASessionAsAnother(t *testing.T) {
	eachMode(t, func(m *mesh) bool {
		// Station 1 starts a handshake with 3 in the name of 7.
		liar := m.configs[0]
		trust := secure.New(liar.Mesh, liar.Fanout, liar.Keys, liar.Credentials, rand.NewChaCha8(secret("liar")))
		head := []byte{wire.MaxVersion, 0, 0, 0, 1}
		context := append(binary.BigEndian.AppendUint64([]byte("session"), 7<<32|3), head...)
		_, init, err := trust.Initiate(nil, 3, context, new(wire.Writer).Begin(0).Done())
		if err != nil {
			t.Fatal(err)
		}
		var h wire.Header
		h.Reset(wire.PayloadInit, m.Station(2).HID(), m.Station(6).HID())
		datagram := append(append(make([]byte, h.Size()), head...), init...)
		h.Put(datagram)
		m.do(0, func(s *station.Station, _ time.Duration) {
			s.Publish()
			s.Plane.NewWorker().Resend(datagram, nil)
		})
		m.Run(time.Second)
		return m.Station(3).Totals()[tally.PacketsForwarded] > 0 // 3 answered, by way of 4
	})
}

func TestAMemberCannotTakeOverALocationRecord(t *testing.T) {
	eachMode(t, func(m *mesh) bool {
		liar := m.configs[0]
		var w wire.Writer
		record := locserver.Record{Key: 7, Owner: m.Station(6).Self(), Version: 1000, HID: shar.HID{7, 1}}
		if liar.Credentials != nil {
			record.Proof = secure.New(liar.Mesh, liar.Fanout, nil, liar.Credentials, nil).Prove(w.Signed(&record))
		}
		m.do(0, func(s *station.Station, _ time.Duration) {
			for n := range 3 {
				s.Links.Send(0, w.Location(&locserver.Message{
					Kind: locserver.Register, To: make(shar.HID, 2), Open: 2, Copy: n, Guard: dataforward.NewGuard(),
					From: s.HID(), Site: locserver.Site{Copy: n}, Key: 7, Records: []locserver.Record{record},
				}))
			}
		})
		m.Run(20 * time.Millisecond) // Without an authority, the owner soon outbids it.
		var found []locserver.Record
		m.do(2, func(s *station.Station, now time.Duration) {
			s.Query(now, locserver.Request{Key: 7, Top: true}, func(r []locserver.Record) { found = r })
		})
		m.Run(time.Second)
		return len(found) != 1 || !found[0].HID.Equal(m.Station(6).HID())
	})
}

func TestARevocationSpreadsAndReachesThoseWhoWereAway(t *testing.T) {
	m := newMesh(t, "ring:6", withAuthority)
	if !m.reaches(0, 4) {
		t.Fatal("4 is out of reach from the start")
	}
	m.Kill(4)
	victim := authority.Key(signingKey(shar.ID(4))[32:])
	m.do(0, func(s *station.Station, now time.Duration) {
		if s.Revoke(now, authority.Revoke(signingKey("someone else"), victim)) == nil {
			t.Error("it took a revocation that the authority did not sign")
		}
		if err := s.Revoke(now, authority.Revoke(theAuthority, victim)); err != nil {
			t.Error(err)
		}
	})
	m.Settle()
	m.Start(4, 5)
	m.Settle()
	for place := range 6 {
		if place != 3 && (len(m.Station(place).Revocations()) != 1 || m.reaches(place, 4) || m.reaches(3, m.ID(place))) {
			t.Errorf("%v still talks with the revoked station", m.ID(place))
		}
	}
	if !m.reaches(2, 5) || !strings.Contains(m.refusals(2), "revoked") {
		t.Errorf("the rest of the mesh is broken, or does not say why: %s", m.refusals(2))
	}
}

func TestARevokedIDCanGoToANewKey(t *testing.T) {
	label := "old laptop"
	m := newMesh(t, "line:7", func(place int, cfg *station.Config) {
		if withAuthority(place, cfg); place == 6 {
			cfg.Credentials = credentials(7, label)
		}
	})
	m.do(0, func(s *station.Station, now time.Duration) {
		if err := s.Revoke(now, authority.Revoke(theAuthority, authority.Key(signingKey(label)[32:]))); err != nil {
			t.Error(err)
		}
	})
	m.Settle()
	label = "new laptop"
	if m.Start(6, 7); !m.Settle() || !m.reaches(0, 7) {
		t.Error("the record under the revoked key stands in the new one's way")
	}
}

func TestAKeyIsRotatedWithNoOutage(t *testing.T) {
	m := newMesh(t, "line:5", withKey)
	flows := []*Flow{m.Send(0, 4, 20*time.Millisecond), m.Send(3, 1, 20*time.Millisecond)}
	m.Run(time.Second)
	old, fresh := secret("mesh"), secret("fresh")
	for _, keys := range [][][32]byte{{old, fresh}, {fresh, old}, {fresh}} {
		for place := range 4 { // 5 is the lost laptop
			m.do(place, func(s *station.Station, now time.Duration) { s.SetKeys(now, keys) })
			m.Run(3 * time.Second)
		}
	}
	m.Run(30 * time.Second)
	m.StopFlows()
	if o := Sum(flows, 0); o.Delivery() != 1 || o.Gap > 50*time.Millisecond || m.Station(1).Count(tally.LinksClosed) != 0 {
		t.Errorf("the flows had %+v", o)
	}
	if m.reaches(4, 4) || m.reaches(0, 5) {
		t.Error("the node with the old key is still in the mesh")
	}
}

// tap lets a test see, change and repeat what a station sends.
type tap struct {
	station.Host
	see *func(link.Addr, []byte)
}

func (t tap) Transmit(to link.Addr, datagram []byte) { (*t.see)(to, datagram) }

func TestRelaysSeeNoPayloadAndOutsidersCannotReplayOrAlter(t *testing.T) {
	var host station.Host
	see := func(to link.Addr, d []byte) { host.Transmit(to, d) }
	m := newMesh(t, "line:3", func(place int, cfg *station.Config) {
		if withKey(place, cfg); place == 0 {
			host, cfg.Host = cfg.Host, tap{cfg.Host, &see}
		}
	})
	m.reaches(0, 3)
	try := func(meddle func(d []byte) [][]byte) (before, after [2]tally.Totals) {
		see = func(to link.Addr, d []byte) {
			sent := [][]byte{d}
			// Only the first copy, since the link sends a packet again until it is acknowledged.
			if wire.InStream(d[0]) && meddle != nil {
				sent, meddle = meddle(d), nil
			}
			for _, x := range sent {
				host.Transmit(to, x)
			}
		}
		before = [2]tally.Totals{m.Station(1).Totals(), m.Station(2).Totals()}
		m.do(0, func(s *station.Station, now time.Duration) { s.Send(now, 3, []byte("E, and a secret message")) })
		m.Run(time.Second)
		return before, [2]tally.Totals{m.Station(1).Totals(), m.Station(2).Totals()}
	}
	flip := func(at int) func([]byte) [][]byte {
		return func(d []byte) [][]byte {
			if bytes.Contains(d, []byte("secret")) {
				t.Error("the payload is in the clear")
			}
			d[(at+len(d))%len(d)] ^= 1
			return [][]byte{d}
		}
	}
	if before, after := try(flip(34)); after[0][tally.DropUnauthenticated] != before[0][tally.DropUnauthenticated]+1 {
		t.Error("an altered header did not die at the first hop")
	}
	if before, after := try(flip(-20)); after[1][tally.DropAltered] != before[1][tally.DropAltered]+1 {
		t.Error("an altered payload did not die at its destination")
	}
	before, after := try(func(d []byte) [][]byte { flip(-20)(d); return [][]byte{d, d} })
	if after[0][tally.DropReplay] != before[0][tally.DropReplay]+1 {
		t.Error("a replay did not die at the first hop")
	}
}

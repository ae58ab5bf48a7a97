package world

// Each of these holds the stations to one promise of docs/security.md, against one lie.

import (
	"bytes"
	"crypto/ecdh"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/flynn/noise"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

func (m *mesh) sum(c tally.Counter) (n uint64) {
	for _, i := range m.Live() {
		n += m.Station(i).Totals()[c]
	}
	return n
}

func (m *mesh) share(limit int) string {
	s := m.Sample(m.Pairs(limit))
	return fmt.Sprintf("%d/%d", len(s.Flows)-len(s.Missed), len(s.Flows))
}

func (m *mesh) revokeAndKill(t *testing.T, place, at int) {
	m.do(at, func(s *station.Station, now time.Duration) {
		if err := s.Revoke(now, authority.Revoke(theAuthority, authority.Key(signingKey(place + 1)[32:]))); err != nil {
			t.Fatal(err)
		}
	})
	m.Run(time.Second)
	m.Kill(place)
}

// A relay forwards a packet and also returns it as unreachable.
func TestRelayReplaysSealedPackets(t *testing.T) {
	var host station.Host
	see := func(to link.Addr, d []byte) { host.Transmit(to, d) }
	m := newMesh(t, "line:3", func(place int, cfg *station.Config) {
		if withAuthority(place, cfg); place == 0 { // taps the frames that station 1 sends to the relay, 2
			host, cfg.Host = cfg.Host, tap{cfg.Host, &see}
		}
	})
	m.reaches(0, 3)
	var last []byte
	see = func(to link.Addr, d []byte) {
		var h wire.Header
		if wire.IsData(d) && h.Parse(d) && h.Kind == wire.PayloadSealed && h.Dst()[0] == 3 && len(d)-h.Size() == packetSize+28 {
			last = bytes.Clone(d[h.Size():])
		}
		host.Transmit(to, d)
	}
	before := m.Station(2).Totals()[tally.PacketsReceived]
	packet := make([]byte, packetSize)
	packet[0] = 0x45
	m.do(0, func(s *station.Station, now time.Duration) { s.Send(now, 3, packet) }) // the application sends ONE packet
	m.Run(time.Second)
	if last == nil {
		t.Fatal("the packet was not seen")
	}
	for range 100 {
		m.do(1, func(s *station.Station, _ time.Duration) {
			s.Publish()
			s.Plane.NewWorker().SendPlain(wire.PayloadUnreachable, m.Station(0).HID(), append([]byte{0, 0, 0, 3}, last...))
		})
		m.Run(10 * time.Second)
	}
	if got := m.Station(2).Totals()[tally.PacketsReceived] - before; got != 1 {
		t.Errorf("authority mode: one packet was delivered %d times over 1000 s, across rekeys", got)
	}
}

// One Notify with a version that its owner will not refute.
func TestForgedFragmentOutlivesRevocation(t *testing.T) {
	for _, version := range []uint32{1000, math.MaxUint32} {
		m := newMesh(t, "line:7", withAuthority)
		m.do(0, func(s *station.Station, _ time.Duration) {
			var b wire.Routing
			b.PF.Notify = []pathfind.Fragment{{From: m.Station(2).Self(), To: m.Station(3).Self(), Version: version, Cost: pathfind.Gone}}
			s.Links.Send(0, new(wire.Writer).Routing(&b))
		})
		m.Run(time.Second)
		m.revokeAndKill(t, 0, 1)
		m.Run(time.Hour)
		quiet := m.Settle()
		got := m.share(100)
		t.Logf("version %d: an hour after the liar was revoked and switched off: quiet=%v, pairs delivered %s", version, quiet, got)
		if got != "30/30" {
			t.Error("lasting damage")
		}
	}
}

// The same, for every link that the liar can name, on a grid.
func TestForgedFragmentsOnAGrid(t *testing.T) {
	m := newMesh(t, "grid:6x6", withAuthority)
	m.do(0, func(s *station.Station, _ time.Duration) {
		var b wire.Routing
		seen := map[[2]shar.Station]bool{}
		for _, r := range s.Routes() { // only what the liar has been told
			for i := 1; i < len(r.Path); i++ {
				for _, e := range [][2]shar.Station{{r.Path[i-1], r.Path[i]}, {r.Path[i], r.Path[i-1]}} {
					if !seen[e] {
						seen[e] = true
						b.PF.Notify = append(b.PF.Notify, pathfind.Fragment{From: e[0], To: e[1], Version: math.MaxUint32, Cost: pathfind.Gone})
					}
				}
			}
		}
		msg := new(wire.Writer).Routing(&b)
		t.Logf("one message of %d bytes", len(msg))
		s.Links.Send(0, msg)
		s.Links.Send(1, msg)
	})
	m.Run(time.Second)
	m.revokeAndKill(t, 0, 1)
	m.Run(time.Hour)
	got := m.share(400)
	if got != "400/400" {
		t.Errorf("an hour later: %s", got)
	}
}

// An outsider holds only ca.pub and a certificate, both "not secret".
func TestOutsiderInitBlocksALinkForGood(t *testing.T) {
	for _, forge := range []bool{false, true} {
		m := newMesh(t, "line:2", withAuthority)
		caPub, cert := m.configs[0].Credentials.Authority, m.configs[0].Credentials.Certificate
		a, b := m.Station(0).Self(), m.Station(1).Self() // in every hello
		if forge {
			head := []byte{wire.DatagramInit, wire.HandshakeVersion}
			for _, n := range []uint32{uint32(a.ID), a.Life, uint32(b.ID), b.Life, 1} {
				head = binary.BigEndian.AppendUint32(head, n)
			}
			psk, parsed := sha256.Sum256(append([]byte("shar handshake\x00"), caPub[:]...)), must(authority.Parse(cert))
			hs := must(noise.NewHandshakeState(noise.Config{
				CipherSuite: noise.NewCipherSuite(noise.DH25519, noise.CipherAESGCM, noise.HashSHA256), Pattern: noise.HandshakeIX, Initiator: true,
				Prologue: fmt.Appendf(nil, "shar\x00%d\x00%s\x00%s", 4, "shar", head), PresharedKey: psk[:],
				StaticKeypair: noise.DHKey{Private: make([]byte, 32), Public: parsed.ExchangeKey[:]}, // no private key
			}))
			payload := append(append(binary.BigEndian.AppendUint16(nil, uint16(len(cert))), cert...), new(wire.Writer).Begin(3).Uint(math.MaxUint64).Uint(0).Bytes(nil).Done()...)
			msg, _, _, _ := hs.WriteMessage(nil, payload)
			m.do(1, func(s *station.Station, now time.Duration) { s.Links.Receive(now, addrOf(99), append(head, msg...)) })
		}
		m.Send(0, 2, 100*time.Millisecond)
		m.Run(time.Minute)
		m.SetCut(0, 1, true) // an ordinary fade, long enough to close the link
		m.Run(14 * time.Second)
		m.SetCut(0, 1, false)
		m.StopFlows()
		m.Run(time.Hour)
		ok := m.reaches(0, 2)
		t.Logf("forged=%v: an hour after a 14 s fade, reachable=%v, closed=%d, drops as replay=%d", forge, ok, m.Station(1).Count(tally.LinksClosed), m.Station(1).Count(tally.DropReplay))
		if !ok {
			t.Error("the link never came back")
		}
	}
}

// A seed that stays in Station.cfg gives every past ephemeral key.
func TestSeedInMemoryGivesPastEphemeralKeys(t *testing.T) {
	var host station.Host
	var ephemerals [][]byte
	see := func(to link.Addr, d []byte) {
		var h wire.Header
		if wire.IsData(d) && h.Parse(d) && h.Kind == wire.PayloadInit && h.Src()[0] == 1 {
			ephemerals = append(ephemerals, bytes.Clone(d[h.Size()+5:][:32]))
		}
		host.Transmit(to, d)
	}
	m := newMesh(t, "line:3", func(place int, cfg *station.Config) {
		if withKey(place, cfg); place == 0 {
			host, cfg.Host = cfg.Host, tap{cfg.Host, &see}
		}
	})
	m.Send(0, 3, time.Second)
	m.Run(10 * time.Minute)
	m.StopFlows()
	m.Run(time.Hour)
	var seed [32]byte // what a memory image holds an hour later
	field := reflect.ValueOf(m.Station(0)).Elem().FieldByName("cfg").FieldByName("Seed")
	for i := 0; field.IsValid() && i < len(seed); i++ {
		seed[i] = byte(field.Index(i).Uint())
	}
	if len(ephemerals) == 0 {
		t.Fatal("no handshake was seen")
	}
	stream, found := make([]byte, 1<<14), 0
	_, _ = rand.NewChaCha8(seed).Read(stream)
	for at := 0; at+32 <= len(stream); at += 8 {
		public := must(ecdh.X25519().NewPrivateKey(stream[at : at+32])).PublicKey().Bytes()
		for _, e := range ephemerals {
			if bytes.Equal(e, public) {
				found++
			}
		}
	}
	if found > 0 {
		t.Errorf("recovered %d of %d ephemeral private keys of sessions that ended an hour ago (sessions held now: %d)", found, len(ephemerals), m.Station(0).Sizes().Sessions)
	}
}

// A path that is legal at the first hop and over the limit at a later one.
func TestLongPathResetsInnocentLinks(t *testing.T) {
	m := newMesh(t, "grid:6x6", withAuthority)
	m.do(0, func(s *station.Station, _ time.Duration) {
		var b wire.Routing
		parent := pathfind.Slot(0)
		for i := range 4092 {
			slot := pathfind.Slot(1000 + i)
			b.PF.Update = append(b.PF.Update, pathfind.Branch{Slot: slot, Parent: parent, To: shar.Station{ID: shar.ID(1000 + i), Life: 1}, Version: 1, Cost: 1})
			parent = slot
		}
		b.CD = []clusterdiscovery.Record{{Cluster: shar.Cluster{Level: s.Place().Top}, Subcluster: clusterform.Head{Station: shar.Station{ID: 9999, Life: 1}, Version: 1}, Slot: parent}}
		msg := new(wire.Writer).Routing(&b)
		s.Links.Send(0, msg)
		s.Links.Send(1, msg)
	})
	m.Run(30 * time.Second)
	resets, own := m.sum(tally.LinksReset), m.Station(0).Count(tally.LinksClosed)
	if resets > 0 {
		t.Errorf("%d resets in 30 s, %d of them the sender's own links; delivered %s", resets, own, m.share(200))
	}
}

// One unauthenticated notice of lost homes.
func TestLostNoticeAmplifies(t *testing.T) {
	m := newMesh(t, "grid:14x14", withKey)
	cold := m.Cost().Location
	m.Mark()
	m.do(0, func(s *station.Station, _ time.Duration) {
		notice := locserver.Message{Kind: locserver.Lost, From: shar.HID{12345}, Token: 1, Guard: dataforward.NewGuard()}
		top := s.Place().Top
		for _, sub := range s.Subclusters(shar.Cluster{Level: top}) {
			notice.Lost = append(notice.Lost, locserver.Subcluster{Level: top, ID: sub.ID})
		}
		msg := new(wire.Writer).Location(&notice)
		t.Logf("one message of %d bytes", len(msg))
		s.Links.Send(0, msg)
	})
	m.Settle()
	if c := m.Cost().Location; c.Messages > cold.Messages/10 {
		t.Errorf("caused %d messages, %d bytes: over a tenth of the cold start's %d messages", c.Messages, c.Bytes, cold.Messages)
	}
}

// Without an authority, anyone can "prove" a twin; the daemon must not then redraw its ID on disk.
func TestForgedTwin(t *testing.T) {
	fired := false
	m := newMesh(t, "line:5", func(place int, cfg *station.Config) {
		if withKey(place, cfg); place == 4 {
			cfg.OnDuplicateID = func() { fired = true }
		}
	})
	v := m.Station(4)
	m.do(0, func(s *station.Station, _ time.Duration) {
		r := locserver.Record{Key: 5, Owner: shar.Station{ID: 5, Life: 1}, HID: shar.HID{5}, Data: binary.BigEndian.AppendUint32(nil, v.Self().Life)}
		s.Links.Send(0, new(wire.Writer).Location(&locserver.Message{Kind: locserver.Twin, To: v.HID(), From: s.HID(), Guard: dataforward.NewGuard(), Records: []locserver.Record{r}}))
	})
	m.Run(time.Second)
	if fired {
		t.Error("OnTwin fired: daemon/twin.go would change this node's stored ID and addresses")
	}
}

// The home in the liar's own cluster has no true record, and so nobody to tell.
func TestAForgedNearCopyOnlySlowsALookup(t *testing.T) {
	for _, version := range []uint64{1000, math.MaxUint64} {
		m := newMesh(t, "line:40", withKey)
		m.do(0, func(s *station.Station, _ time.Duration) {
			for victim := shar.ID(21); victim <= 40; victim++ {
				hid := append(shar.HID{victim}, m.Station(1).HID()[1:]...)
				r := locserver.Record{Key: locserver.Key(victim), Owner: m.Station(int(victim) - 1).Self(), Version: version, HID: hid}
				s.Links.Send(0, new(wire.Writer).Location(&locserver.Message{Kind: locserver.Register, To: append(shar.HID{0}, hid[1:]...), Open: 1, Guard: dataforward.NewGuard(),
					From: s.HID(), Site: locserver.Site{Cluster: hid.Cluster(0)}, Key: r.Key, Records: []locserver.Record{r}}))
			}
		})
		m.Run(time.Second)
		m.Kill(0)
		m.Run(time.Minute)
		var lost []shar.ID
		for victim := shar.ID(21); victim <= 40; victim++ {
			if !m.reaches(1, victim) {
				lost = append(lost, victim)
			}
		}
		if len(lost) > 0 {
			t.Errorf("version %d: a minute after the liar left, node 2 cannot reach %v", version, lost)
		}
	}
}

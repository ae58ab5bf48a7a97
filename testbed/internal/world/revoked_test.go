package world

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
)

func (m *mesh) revokeAt(t *testing.T, place int, victim shar.ID) {
	m.do(place, func(s *station.Station, now time.Duration) {
		if err := s.Revoke(now, authority.Revoke(theAuthority, authority.Key(signingKey(victim)[32:]))); err != nil {
			t.Error(err)
		}
	})
	m.Settle()
}

// The lower ID starts a handshake, so the two ends of a line are refused at different steps.
func TestARevokedStationIsToldAlsoIfItWasOff(t *testing.T) {
	for _, place := range []int{0, 2} {
		for _, off := range []bool{false, true} {
			m, id := newMesh(t, "line:3", withAuthority), shar.ID(place+1)
			if off {
				m.Kill(place)
				m.Settle()
			}
			if m.revokeAt(t, 1, id); off {
				m.Start(place, id)
			}
			if m.Run(5 * time.Second); !m.Station(place).Revoked() || m.Station(1).Revoked() || m.Station(2-place).Revoked() {
				t.Errorf("station %v, off: %v: it does not know, or another takes it for its own", id, off)
			}
		}
	}
}

func TestARevokedStationsRecordsAreDroppedAndCountedAsSuch(t *testing.T) {
	m := newMesh(t, "line:3", withAuthority)
	find := func() (found []locserver.Record) {
		m.do(0, func(s *station.Station, now time.Duration) {
			s.Query(now, locserver.Request{Key: 3, Top: true}, func(r []locserver.Record) { found = r })
		})
		m.Run(time.Second)
		return found
	}
	count := func(c tally.Counter) uint64 { return m.Station(0).Count(c) + m.Station(1).Count(c) }
	records := find()
	if m.revokeAt(t, 1, 3); len(records) != 1 || len(find()) != 0 || count(tally.DropRevoked) != 0 {
		t.Fatalf("found %d records before; since, homes have answered with %d", len(records), count(tally.DropRevoked))
	}
	// A home that has not heard yet hands the record over.
	m.do(0, func(s *station.Station, _ time.Duration) {
		s.Links.Send(0, new(wire.Writer).Location(&locserver.Message{
			Kind: locserver.Register, To: m.Station(1).HID(), Guard: dataforward.NewGuard(), From: s.HID(), Key: 3, Records: records,
		}))
	})
	m.Run(time.Second)
	if revoked, malformed := count(tally.DropRevoked), count(tally.DropMalformed); revoked != 1 || malformed != 0 || len(find()) != 0 {
		t.Errorf("%d counted as revoked, and %d as malformed", revoked, malformed)
	}
}

package world

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
)

func TestBeyondALimitAStationRefusesCountsAndGoesOn(t *testing.T) {
	packet := make([]byte, packetSize) // it names the first packet of the first flow
	packet[0] = 0x45
	for name, c := range map[string]struct {
		do      func(m *mesh, s *station.Station, now time.Duration)
		counter tally.Counter
		place   int
	}{
		"lookups": {func(_ *mesh, s *station.Station, now time.Duration) {
			for id := range shar.ID(1000) {
				s.Send(now, 100+id, packet)
			}
		}, tally.LimitLookups, 0},
		"queued packets": {func(_ *mesh, s *station.Station, now time.Duration) {
			for range 200 {
				s.Send(now, 99, packet)
			}
		}, tally.LimitQueue, 0},
		"backlog": {func(_ *mesh, s *station.Station, _ time.Duration) {
			for range 6 {
				s.Links.Send(0, make([]byte, 1<<20))
			}
		}, tally.LimitBacklog, 0},
		"records": {func(m *mesh, s *station.Station, _ time.Duration) {
			var w wire.Writer
			for key := range locserver.Key(17000) {
				r := locserver.Record{Key: 1<<32 + key, Owner: s.Self(), Version: 1, HID: s.HID()}
				s.Links.Send(0, w.Location(&locserver.Message{
					Kind: locserver.Register, To: m.Station(1).HID(), Guard: dataforward.NewGuard(), From: s.HID(),
					Key: r.Key, Records: []locserver.Record{r},
				}))
			}
		}, tally.LimitRecords, 1},
	} {
		m := newMesh(t, "line:2", open)
		m.reaches(0, 2)
		m.do(0, func(s *station.Station, now time.Duration) { c.do(m, s, now) })
		if !m.Settle() || m.Station(c.place).Count(c.counter) == 0 || !m.reaches(0, 2) {
			t.Errorf("%s: counted %d, and the mesh may be broken", name, m.Station(c.place).Count(c.counter))
		}
	}
}

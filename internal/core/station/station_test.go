package station_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/locserver"
)

func line(stations int) *stationtest.Mesh {
	m := stationtest.New(stations)
	m.Passes = func(from, to shar.ID, _ []byte) bool { return max(from, to)-min(from, to) == 1 }
	m.Run(10 * time.Second)
	return m
}

func TestAnIdleStationSendsOnlyHellos(t *testing.T) {
	m := line(4)
	m.Run(2 * time.Minute)
	before := m.Nodes[1].Totals()
	m.Run(time.Hour)
	after := m.Nodes[1].Totals()
	if sent := after[tally.ControlBytesSent] - before[tally.ControlBytesSent]; sent != 0 {
		t.Errorf("it sent %d other bytes in an hour", sent)
	}
	if hellos := after[tally.HellosSent] - before[tally.HellosSent]; hellos < 3600/17 || hellos > 3600/15 {
		t.Errorf("it sent %d hellos in an hour", hellos)
	}
}

func TestEveryCallIsAnsweredOnceWithinThreeSeconds(t *testing.T) {
	for _, c := range []struct {
		dst, from shar.ID
		hop, hops int
	}{{dst: 4, from: 4, hops: 3}, {dst: 4, hop: 2, from: 3, hops: 2}, {dst: 1, from: 1}, {dst: 9}, {dst: 0}} {
		m := line(4)
		var echoes []session.Echo
		m.Nodes[0].Call(m.Now, c.dst, c.hop, func(e session.Echo) { echoes = append(echoes, e) })
		m.Run(3 * time.Second)
		inTime := len(echoes)
		if m.Run(time.Minute); inTime != 1 || len(echoes) != 1 {
			t.Fatalf("%+v: got %+v", c, echoes)
		}
		if e := echoes[0]; (c.from == 0) != (e.Why != "") || (c.from != 0 && e.From[0] != c.from) || e.Hops != c.hops {
			t.Errorf("%+v: got %+v", c, e)
		}
	}
}

func TestWhatOneStationAnnouncesAnotherFindsUntilItIsWithdrawn(t *testing.T) {
	const key = 1 << 40
	m := line(4)
	for _, data := range []string{"first", "second", ""} {
		m.Nodes[3].Announce(m.Now, key, []byte(data))
		m.Run(time.Second)
		got := "no answer"
		m.Nodes[0].Query(m.Now, locserver.Request{Key: key}, func(records []locserver.Record) {
			got = ""
			for _, r := range records {
				got += string(r.Data)
			}
		})
		if m.Run(time.Second); got != data {
			t.Errorf("%q was announced, and %q found", data, got)
		}
	}
}

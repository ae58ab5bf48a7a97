package e2e

import (
	"cmp"
	"math"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// figures are means per node. All but routes count from the start.
type figures struct{ routes, messages, bytes, onAir float64 }

// TestTheSimulatorTellsTheTruth starts real daemons, and then simulated stations at
// the same moments, with the same IDs and names. Traffic depends on how the machine
// schedules the daemons, so it is compared only when asked for, on a quiet machine.
func TestTheSimulatorTellsTheTruth(t *testing.T) {
	t.Parallel()
	settle, rest, window := 12*time.Second, time.Duration(0), time.Duration(0)
	if *compareOn != "" {
		settle, rest, window = 30*time.Second, 60*time.Second, 160*time.Second
	}
	m := up(t, cmp.Or(*compareOn, "grid:5x4"), idle)
	nodes := m.Graph().Nodes
	n := float64(len(nodes))

	began := time.Now()
	starts := make([]time.Duration, len(nodes))
	for i, node := range nodes {
		m.start(node.ID)
		starts[i] = time.Since(began)
	}
	daemons := func(after time.Duration) (f figures) {
		time.Sleep(after)
		sent, err := m.Sent()
		m.must(err)
		f.onAir = float64(sent) / n
		for _, node := range nodes {
			s := m.status(node.ID)
			f.routes += float64(s.Routes) / n
			f.messages += float64(s.Counters.ControlMessagesSent) / n
			f.bytes += float64(s.Counters.ControlBytesSent+s.Counters.HelloBytesSent) / n
		}
		return f
	}

	w := world.New(t.Context(), world.Config{Graph: m.Graph(), Protocol: world.SHAR(shar.DefaultFanout, nil), Fanout: shar.DefaultFanout, Seed: 1})
	for i, node := range nodes {
		if i > 0 {
			w.Run(starts[i] - starts[i-1])
		}
		w.Start(i, node.ID)
		w.Engine.Port(i).Do(func(now time.Duration) {
			w.Station(i).Announce(now, directory.Key("name", "n"+node.ID.String()), []byte{1})
		})
	}
	stations := func(after time.Duration) (f figures) {
		w.Run(after)
		f.onAir = float64(w.Cost().Bytes) / n
		for i := range nodes {
			s := w.Station(i)
			f.routes += float64(s.Sizes().Routes) / n
			f.messages += float64(s.Count(tally.RoutingSent)+s.Count(tally.LocationSent)) / n
			f.bytes += float64(s.Count(tally.ControlBytesSent)+s.Count(tally.HelloBytesSent)) / n
		}
		return f
	}

	agree := func(what string, measured, simulated float64) {
		t.Logf("%-28s daemons %8.1f  simulator %8.1f  %+.0f%%", what, measured, simulated, 100*(measured/simulated-1))
		if !(math.Abs(measured/simulated-1) <= 0.25) {
			t.Errorf("%s: they differ by more than a quarter", what)
		}
	}
	measured, simulated := daemons(settle), stations(settle)
	agree("routes", measured.routes, simulated.routes)
	if window == 0 {
		return
	}
	agree("start: control messages", measured.messages, simulated.messages)
	agree("start: bytes of UDP payload", measured.bytes, simulated.bytes)
	measured, simulated = daemons(rest), stations(rest)
	agree("idle: bytes a second on air", (daemons(window).onAir-measured.onAir)/window.Seconds(), (stations(window).onAir-simulated.onAir)/window.Seconds())
}

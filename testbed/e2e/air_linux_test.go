package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// These tests hold real daemons to the targets for shared air. The quick form of
// each has fewer nodes, and shares the machine with other tests. The scenarios in
// testbed/sim/testdata/air hold the same times on a virtual clock.

// size picks the quick form or the full one, which has the machine to itself.
func size(t *testing.T, quick, full int) int {
	if *targets {
		return full
	}
	if testing.Short() {
		t.Skip("this test waits on the air in real time")
	}
	t.Parallel()
	return quick
}

// bound is a target's time in the full form. The quick form only waits for the outcome.
func bound(target time.Duration) time.Duration {
	if *targets {
		return target
	}
	return 8 * target
}

func (m mesh) readyWithin(limit time.Duration) {
	m.t.Helper()
	limit = bound(limit)
	r := m.converge(lab.CheckOptions{})
	m.t.Logf("ready in %.2f s, with %+v", r.ReadyS, *r.Air)
	if r.ReadyS > limit.Seconds() {
		m.t.Errorf("ready in %.2f s, want %v", r.ReadyS, limit)
	}
}

// leavesTheAirFree waits for a window in which all frames took under a share of the air.
func (m mesh) leavesTheAirFree(share float64, window time.Duration) {
	m.t.Helper()
	var air lab.Airtime
	began := time.Now()
	defer func() { m.t.Logf("%.0f s later: %+v", time.Since(began).Seconds(), air) }()
	time.Sleep(window)
	m.within(2*patience, fmt.Sprintf("under %g%% of the air is taken", 100*share), func() bool {
		var err error
		air, err = m.Airtime(window)
		m.must(err)
		return air.All < share
	})
}

func TestAirARoomIsReadyAndThenFree(t *testing.T) {
	m := up(t, fmt.Sprint("clique:", size(t, 30, 60)), lab.Options{Radio: true})
	m.readyWithin(10 * time.Second)
	m.leavesTheAirFree(0.02, 5*time.Second)
}

func TestAirASlowLineIsReadyAndThenFree(t *testing.T) {
	m := up(t, fmt.Sprint("line:", size(t, 3, 4)), lab.Options{Radio: true, RateMbps: 0.05})
	m.readyWithin(30 * time.Second)
	m.leavesTheAirFree(0.05, 10*time.Second)
}

func TestAirFlowsRunOverLongLinks(t *testing.T) {
	last := shar.ID(size(t, 4, 12))
	m := up(t, fmt.Sprint("line:", last), lab.Options{Radio: true, Delay: 150 * time.Millisecond})
	m.readyWithin(time.Minute)
	m.reach(1, v6(last), patience)
	echoes, err := traffic.Pings{From: m.host(1), To: v6(last), Count: 30, Interval: 100 * time.Millisecond, Wait: 10 * time.Second}.Run(t.Context())
	m.must(err)
	if slices.ContainsFunc(echoes, func(e traffic.Echo) bool { return e.RTT == 0 }) {
		t.Errorf("pings were lost: %v", echoes)
	}
	m.must(m.transfer(1, last, v6(last), 64<<10, 2*patience))
	m.sh(1, "! ping -c 1 -W 3 10.192.0.99", "Unreachable")
}

// flowsOutlast pings 50 times a second between some pairs, from a second before an
// event until some seconds after. No flow may pause for half a second.
func (m mesh) flowsOutlast(what string, pairs [][2]shar.ID, event func()) {
	m.t.Helper()
	const interval, length = 20 * time.Millisecond, 8 * time.Second
	limit := bound(500 * time.Millisecond)
	for _, p := range pairs {
		m.reach(p[0], v6(p[1]), patience)
	}
	var flows errgroup.Group
	for _, p := range pairs {
		flows.Go(func() error {
			var gap time.Duration
			last := time.Now()
			pause := func(traffic.Echo) bool { gap, last = max(gap, time.Since(last)), time.Now(); return false }
			_, err := traffic.Pings{
				From: m.host(p[0]), To: v6(p[1]), Count: int(length / interval), Interval: interval, Wait: 250 * time.Millisecond, Until: pause,
			}.Run(m.t.Context())
			pause(traffic.Echo{})
			m.t.Logf("%s: the flow from %d to %d paused for %v", what, p[0], p[1], gap.Round(time.Millisecond))
			if err == nil && gap >= limit {
				err = fmt.Errorf("%s: the flow from %d to %d paused for over %v", what, p[0], p[1], limit)
			}
			return err
		})
	}
	defer func() {
		if err := flows.Wait(); err != nil {
			m.t.Error(err)
		}
	}()
	time.Sleep(time.Second)
	event()
}

func TestAirALaptopJoinsARoomAndItsHeadLeaves(t *testing.T) {
	newcomer := shar.ID(size(t, 16, 60) + 1)
	m := up(t, fmt.Sprint("clique:", newcomer), lab.Options{Radio: true, NoDaemons: true})
	var launches errgroup.Group
	for id := shar.ID(1); id < newcomer; id++ {
		launches.Go(func() error { return m.Start(t.Context(), id) })
	}
	m.must(launches.Wait())
	m.converge(lab.CheckOptions{})
	m.leavesTheAirFree(0.1, 2*time.Second)

	// Under the default fanout, none of these is a head.
	pairs := [][2]shar.ID{{1, 2}, {3, 13}, {15, 7}}
	m.flowsOutlast("a laptop joins", pairs, func() {
		began := time.Now()
		m.start(newcomer)
		m.reach(5, v6(newcomer), patience)
		took := time.Since(began)
		if t.Logf("the newcomer answered in %v", took.Round(time.Millisecond)); took > bound(2*time.Second) {
			t.Error("that is too long")
		}
	})
	hid := m.status(1).HID
	if len(hid) < 2 || hid[1] == 1 {
		t.Fatalf("node 1 has no head: %v", hid)
	}
	m.flowsOutlast("the head leaves", pairs, func() { m.must(m.Kill(hid[1])) })
	m.converge(lab.CheckOptions{Seed: 2})
}

func TestAirAStallIsNoNews(t *testing.T) {
	stalls := size(t, 1, 8)
	m := up(t, "grid:4x4", lab.Options{Radio: true})
	m.converge(lab.CheckOptions{})
	m.reach(1, v4(16), patience)
	var path []shar.ID
	trace := func() {
		path = nil
		m.must(m.client(1).Trace(t.Context(), "16", func(hop control.Hop) error { path = append(path, hop.ID); return nil }))
	}
	heard := func() (counts [17]uint64) {
		for id := shar.ID(1); id <= 16; id++ {
			counts[id] = m.status(id).Counters.ControlMessagesReceived
		}
		return counts
	}
	for n := range stalls {
		m.eventually("the mesh is quiet", func() bool {
			trace()
			before := heard()
			time.Sleep(3 * time.Second)
			return heard() == before
		})
		relay, length, before := path[(n+2)%(len(path)-1)], []time.Duration{400 * time.Millisecond, time.Second}[n%2], heard()
		// With -w, ping would send on until it had 250 answers.
		flow := m.command(t.Context(), 1, "ping -q -c 250 -i 0.02 -W 2 10.192.0.16")
		var report strings.Builder
		flow.Stdout = &report
		m.must(m.Exec(1, flow))
		time.Sleep(time.Second)
		m.must(m.Stall(relay, length))
		if err := flow.Wait(); err != nil || !strings.Contains(report.String(), "250 received, 0% packet loss") {
			t.Errorf("node %d stalled for %v: %v\n%s", relay, length, err, &report)
		}
		for id, count := range heard() {
			rows, columns := (id-1)/4-int(relay-1)/4, (id-1)%4-int(relay-1)%4
			if rows*rows+columns*columns > 1 && count != before[id] {
				t.Errorf("node %d stalled for %v, and node %d received %d messages", relay, length, id, count-before[id])
			}
		}
	}
}

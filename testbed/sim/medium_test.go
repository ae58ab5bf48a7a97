package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/scenario"
)

// start runs only the cold start. Its report has the times to ready and to quiet.
func start(t testing.TB, opts Options) *run {
	t.Helper()
	r, err := prepare(t.Context(), opts, &scenario.Script{})
	if err != nil {
		t.Fatal(err)
	}
	r.measureReady()
	r.coldStart()
	return r
}

func TestAMeshThatCannotLinkHasNotConverged(t *testing.T) {
	r := start(t, Options{Topology: "line:3", Radio: true, Mbps: 0.0001}).report
	if r.Ready || r.Converged || r.ConvergedS == 0 || r.ControlAirtime.ColdStartWorst < 0.9 {
		t.Errorf("got %+v, %+v", r, r.ControlAirtime)
	}
}

func TestRateDelayAndProcessorSlowAStart(t *testing.T) {
	for _, radio := range []bool{false, true} {
		plain := mustRun(t, Options{Topology: "line:3", Radio: radio, Quick: true})
		for _, opts := range []Options{{Mbps: 0.5}, {Delay: 5 * time.Millisecond}, {CPU: time.Millisecond, Cores: 1}} {
			opts.Topology, opts.Radio, opts.Quick = "line:3", radio, true
			if r := mustRun(t, opts); !r.Ready || !r.Converged || r.Delivery != 1 || r.FirstPacketS < 1.5*plain.FirstPacketS {
				t.Errorf("%+v: got %+v, and with no limit %+v", opts, r, plain)
			}
		}
		if air := plain.ControlAirtime; radio != (air != nil) || radio && !(0 < air.RestMean && air.RestMean < air.RestWorst && air.RestWorst < air.ColdStartMean) {
			t.Errorf("radio %v: airtime %+v", radio, air)
		}
	}
}

func TestADriverMayTellNothing(t *testing.T) {
	for _, opts := range []Options{{}, {NoDriverStats: true}, {LooksLike: "cable"}} {
		told := opts.LooksLike == "" && !opts.NoDriverStats
		opts.Topology, opts.Radio = "line:2", true
		r := start(t, opts)
		if got := r.Station(0).Links.Neighbors(r.Engine.Now())[0].Paths[0].Radio; (got.BitrateMbps == 24) != told {
			t.Errorf("%+v: the driver says %+v", opts, got)
		}
	}
}

func TestTheWordsForSharedAir(t *testing.T) {
	const head = "line 1 2 3 4 5\nradio\nrate 6M\ndelay 1ms\nqueue fifo\n"
	for text, want := range map[string]string{
		"expect ready < 5s\nexpect ready > 10ms\nexpect quiet < 10s\nexpect quiet > 10ms\nexpect stretch = 1": "",
		"wait 1m\nexpect airtime < 1%\nexpect airtime > 0%\nexpect traffic < 15\nexpect traffic > 1":          "",
		"mark\nwait 1s\nexpect touched-beyond 1 = 0\nstop 1\nexpect quiet > 0s\nexpect touched-beyond 1 = 3":  "",
		"mark\nstall 2 2s\nexpect ready > 2s":                                       "",
		"send 1 2 10/s\nwait 1s\nstall 2 50ms\nwait 1s\nexpect doubled = 0":         "",
		"expect reachable 1 2\nspeed 1 2 1M 30ms\nexpect reachable 1 2 within 25ms": "neither arrived",
		"looks-like fog": "use wifi or cable",
		"rate 5MB/s":     "in bytes",
	} {
		script, err := scenario.Parse(head + text)
		if err == nil {
			_, _, err = play(t, script, Options{})
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestDoubledPacketsAreCounted(t *testing.T) {
	script := parse(t, "line 1 2\nexpect reachable 1 2 within 30s\nscramble 100% 0s\nsend 1 2\nexpect doubled = 1")
	if _, _, err := play(t, script, Options{Protocol: "hwmp"}); err != nil {
		t.Error(err)
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for want, opts := range map[string]Options{
		"add --radio": {Queue: "fifo"}, "use fq or fifo": {Radio: true, Queue: "red"}, "wifi or cable": {Radio: true, LooksLike: "x"},
		"add --cpu": {Cores: 2}, "the delay is": {Delay: -1}, "not a rate": {Mbps: -1}, "unique or same": {Names: "x"},
	} {
		opts.Topology = "line:2"
		if _, err := Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

package sim

import (
	"testing"
	"time"
)

func TestFortyNineClonesAllWarnAndRest(t *testing.T) {
	large(t)
	t.Parallel()
	script := parse(t, "topology grid:7x7\nnames same\nwait 1m\nmark\nwait 320s\nexpect traffic < 15\nexpect location-messages = 0\nexpect name-warnings = 49")
	_, transcript, err := play(t, script, Options{})
	if t.Log(transcript); err != nil {
		t.Error(err)
	}
}

func TestTheWarningAboutANameComesAndGoes(t *testing.T) {
	for name, text := range map[string]string{
		"own names":    "names unique\nexpect name-warnings = 0",
		"a clean exit": "names same\nexpect name-warnings = 3\nstop 1\nwait 20s\nexpect name-warnings = 2\nstop 2\nwait 20s\nexpect name-warnings = 0",
		// Reading the warning is what starts a check.
		"a crash":  "names same\nkill 1\nkill 2\nwait 10m\nexpect name-warnings = 1\nwait 20s\nexpect name-warnings = 0\nwait 10m\nmark\nwait 1h\nexpect location-messages = 0",
		"a return": "names same\nstop 1\nstop 2\nwait 10m\nstart 2\nwait 10s\nexpect name-warnings = 2",
	} {
		if _, _, err := play(t, parse(t, "line 1 2 3\n"+text), Options{}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAMonitorDoesNotMakeClonesPoll(t *testing.T) {
	r := start(t, Options{Topology: "line:4", Names: "same"})
	for range 240 { // an hour
		for i := range r.Len() {
			if r.NameWarning(i) == "" {
				t.Fatalf("station %v does not warn", r.ID(i))
			}
		}
		r.Run(15 * time.Second)
	}
	if traffic := r.Cost().Bytes / 4 / 3600; traffic >= 15 {
		t.Errorf("each sent %d B/s", traffic)
	}
}

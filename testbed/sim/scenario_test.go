package sim

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shar-mesh/shar/testbed/internal/scenario"
)

// play runs a script as Run does, without the measures that follow it.
func play(t *testing.T, script *scenario.Script, opts Options) (*run, string, error) {
	t.Helper()
	var transcript bytes.Buffer
	opts.Log = &transcript
	r, err := prepare(t.Context(), opts, script)
	if err != nil {
		t.Fatal(err)
	}
	if err := script.Check(r.World); err != nil {
		t.Fatal(err)
	}
	if script.AsksReady {
		r.measureReady()
	}
	if r.coldStart(); !r.report.Converged {
		t.Error("the cold start never fell quiet")
	}
	err = script.Run(r.World, r.Log)
	return r, transcript.String(), err
}

// large skips a test under -short, which is how CI runs the race detector: it makes
// the simulator ten times slower, and the small meshes run the same code.
func large(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is too large for -short")
	}
}

func parse(t *testing.T, text string) *scenario.Script {
	t.Helper()
	script, err := scenario.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return script
}

// TestScenarios plays every script in testdata. With -v it shows the transcripts.
func TestScenarios(t *testing.T) {
	files, _ := filepath.Glob("testdata/*/*.scenario")
	if len(files) == 0 {
		t.Fatal("no scenarios found")
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(strings.TrimPrefix(file, "testdata/"), ".scenario"), func(t *testing.T) {
			t.Parallel()
			script, err := scenario.Load(file)
			if err != nil {
				t.Fatal(err)
			}
			if script.Topology != "" {
				large(t)
			}
			_, transcript, err := play(t, script, Options{Scenario: file})
			t.Log(transcript)
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

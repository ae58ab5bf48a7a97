package demo_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// command runs the demo as a user with no root, and with no other program within reach.
func command(t *testing.T) *exec.Cmd {
	return labtest.NewUser(t).Command("demo")
}

func TestDemoTellsItsStory(t *testing.T) {
	out, err := command(t).CombinedOutput()
	story := regexp.MustCompile(`(?s)All 240 pairs.*level 1, head 9.*reply from 10\.192\.0\.16.*1 > .* > 16.*Cutting.*1 > .* > 16.*cleaned up`)
	if err != nil || !story.Match(out) {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestInterruptedDemoEndsItsDaemons(t *testing.T) {
	if runtime.GOOS != "linux" {
		testenv.Unavailable(t, "this test needs Linux's /proc")
	}
	cmd := command(t)
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	_, _ = bufio.NewReader(out).ReadString('.') // the first step's number: the daemons are up
	daemons := children(t, cmd.Process.Pid)
	_ = cmd.Process.Signal(os.Interrupt)
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 || len(daemons) != 16 {
		t.Errorf("%v, with %d daemons", err, len(daemons))
	}
	for _, pid := range daemons {
		if _, err := os.Stat("/proc/" + pid + "/fd"); err == nil {
			t.Errorf("daemon %s is still running", pid)
		}
	}
}

func children(t *testing.T, parent int) (pids []string) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		if status, _ := os.ReadFile("/proc/" + e.Name() + "/status"); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", parent)) {
			pids = append(pids, e.Name())
		}
	}
	return pids
}

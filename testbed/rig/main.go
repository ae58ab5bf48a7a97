// Command rig tests SHAR on the real Linux Wi-Fi stack, with simulated radios in
// a QEMU guest. Run it from a clone; docs/radios.md describes it.
//
//	go run ./testbed/rig [-short] [-run PATTERN]
//	go run ./testbed/rig -measure 5
//	go run ./testbed/rig -script FILE -radios 3 -links 0-1,1-2 [FILE...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/vm"
)

const (
	module = "github.com/shar-mesh/shar"
	// rigFailed is the exit status when there is none of the guest's to pass on.
	rigFailed = 125
)

var (
	short   = flag.Bool("short", false, "run only the tests that CI runs")
	pattern = flag.String("run", "", "run only the tests that match this `pattern`")
	measure = flag.Int("measure", 0, "instead of testing, time SHAR, HWMP and batman-adv over this many `runs` each")
	script  = flag.String("script", "", "run this shell script `file` in the guest instead; the arguments are files to take along")
	radios  = flag.Int("radios", 4, "how many radios the script has")
	links   = flag.String("links", "", "the `pairs` of radios that hear each other when the script starts, such as 0-1,1-2")
	timeout = flag.Duration("timeout", 30*time.Minute, "give up after this long")
)

func main() {
	flag.Parse()
	status, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, "rig:", err)
		status = rigFailed
	}
	os.Exit(status)
}

func run() (int, error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, *timeout)
	defer cancel()

	g := vm.Guest{Radios: *radios, Files: flag.Args(), Services: !*short, Output: os.Stdout, Log: os.Stderr}
	var err error
	if g.Links, err = vm.ParseLinks(*links); err != nil {
		return 0, err
	}
	if *script != "" {
		if g.Script, err = os.ReadFile(*script); err != nil {
			return 0, err
		}
		return vm.Run(ctx, g)
	}
	if flag.NArg() > 0 {
		return 0, errors.New("files are taken along only with -script")
	}

	dir, err := os.MkdirTemp("", "shar-rig-build-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	shard, tests := filepath.Join(dir, "shard"), filepath.Join(dir, "tests")
	for _, args := range [][]string{
		{"build", "-ldflags=-s -w", "-o", shard, module + "/cmd/shard"},
		{"test", "-c", "-vet=off", "-ldflags=-s -w", "-o", tests, module + "/testbed/rig/guest"},
	} {
		cmd := exec.CommandContext(ctx, "go", args...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64"), os.Stderr
		if err := cmd.Run(); err != nil {
			return 0, fmt.Errorf("go %s: %w (run the rig inside the clone)", args[0], err)
		}
	}
	if *measure > 0 && *pattern == "" {
		*pattern = "TestMeasure"
	}
	g.Radios, g.Files = 6, []string{shard, tests}
	g.Script = fmt.Appendf(nil, "tests -in-rig -measure=%d -test.v -test.short=%t -test.run='%s'\n",
		*measure, *short, strings.ReplaceAll(*pattern, "'", `'\''`))
	return vm.Run(ctx, g)
}

package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/testbed/internal/medium"
	"github.com/shar-mesh/shar/testbed/internal/netns"
	"github.com/shar-mesh/shar/testbed/internal/proc"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	mediumSocket = "medium.sock"
	mediumLog    = "medium.log"

	wifi, cable = "wifi", "cable"

	// A medium has fallen behind when more than one frame in lateOneIn is late, beyond
	// the lateFrames that one hiccup of the machine costs.
	lateOneIn, lateFrames = 20, 100
)

// Airtime is how the medium was used over some time.
type Airtime struct {
	WindowS float64 `json:"window_s"`
	// All is the share of the time for which a radio heard or sent a frame, as a
	// mean over the nodes. Control is the part of it in DSCP 48 and above. Both
	// are 0 without Radio.
	All     float64 `json:"airtime"`
	Control float64 `json:"control_airtime"`
	// Frames counts what was handed to nodes. Late counts those of them that the
	// medium itself held up for over 5 ms, for want of a processor, and Missed
	// those that it had no time to read.
	Frames   uint64  `json:"frames"`
	Late     uint64  `json:"late_frames"`
	Missed   uint64  `json:"missed_frames"`
	LagMaxMs float64 `json:"lag_max_ms"`
	// FellBehind says that they were so many that figures measure the machine.
	FellBehind bool `json:"fell_behind"`
}

func (o Options) model(g *topology.Graph) medium.Config {
	return medium.Config{Graph: o.radios(g), Radio: o.Radio, Mbps: o.RateMbps, Delay: o.Delay, Queue: o.Queue}
}

func (o Options) checkMedium(g *topology.Graph) error {
	if !slices.Contains([]string{"", wifi, cable}, o.LooksLike) {
		return fmt.Errorf("a radio cannot look like %q: use %s or %s", o.LooksLike, wifi, cable)
	}
	if o.SecondRadioMbps != 0 {
		if !o.Radio || o.Driver == Docker {
			return errors.New("a second radio needs a first, and the namespace driver: set Radio, and leave Driver empty")
		}
		if err := (medium.Config{Mbps: o.SecondRadioMbps}).Check(); err != nil {
			return err
		}
	}
	return o.model(g).Check()
}

// plugIn gives a node its interfaces, which are down.
func (l *Lab) plugIn(i int) error {
	path := l.driver.namespace(i)
	for channel, name := range l.options.interfaces() {
		err := l.air.Attach(l.port(i, channel), path, name)
		if err == nil && l.medium != "" {
			err = radio.FinishFrames(path, name)
		}
		if o := l.options; err == nil && (o.LooksLike == wifi || o.LooksLike == "" && o.Radio) {
			err = radio.SetAlias(path, name, underlay.WirelessAlias)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// startMedium runs the medium in the air's namespace, where Down finds it.
func (l *Lab) startMedium(ctx context.Context) error {
	if l.medium == "" {
		return nil
	}
	log, err := os.Create(filepath.Join(l.dir, mediumLog))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(l.options.Binary, "lab", "medium", "--name", l.Name())
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setsid: true}
	// The air does not slow down when its nodes are busy.
	if err := netns.Do(string(l.air), func() error { proc.MakeUrgent(); return cmd.Start() }); err != nil {
		return fmt.Errorf("start the medium: %w", err)
	}
	process := proc.Find(cmd.Process.Pid)
	go func() { _ = cmd.Wait() }() // the log tells how it ended
	for deadline := time.Now().Add(startTimeout); ; {
		if _, err := l.medium.Usage(0); err == nil || !process.Alive() || time.Now().After(deadline) {
			return l.mediumError(err)
		}
		if err := traffic.Sleep(ctx, 5*time.Millisecond); err != nil {
			return err
		}
	}
}

func (l *Lab) mediumError(err error) error {
	if err == nil {
		return nil
	}
	if log, _ := os.ReadFile(filepath.Join(l.dir, mediumLog)); len(log) > 0 {
		err = errors.New(lastLine(string(log)))
	}
	return fmt.Errorf("the medium of the lab %s does not answer (%w): remove the lab with 'shard lab down --name %[1]s', and build it again", l.Name(), err)
}

func (l *Lab) needMedium() error {
	if l.medium == "" {
		return fmt.Errorf("the lab %s has plain wiring, where frames take no time: build it with --radio", l.Name())
	}
	return nil
}

// RunMedium is the body of the process that Up starts for a lab with a radio, a
// rate or a delay, as "shard lab medium". Other programs need not call it.
func (l *Lab) RunMedium(ctx context.Context) error {
	if err := l.needMedium(); err != nil {
		return err
	}
	// Anywhere else, it would take the machine's own interfaces for ports.
	here, _ := os.Stat("/proc/self/ns/net")
	if air, err := os.Stat(string(l.air)); err != nil || !os.SameFile(here, air) {
		return errors.New("the medium runs only inside its lab: 'shard lab up' starts it")
	}
	return medium.Serve(ctx, l.options.model(l.graph), string(l.medium))
}

// Stall takes a node's radio off the air for a time, as a scan of other channels
// does, and returns at once. Frames wait meanwhile. It needs a medium.
func (l *Lab) Stall(id shar.ID, d time.Duration) error {
	i, err := l.node(id)
	if err = errors.Join(err, l.needMedium()); err != nil {
		return err
	}
	if d <= 0 {
		return fmt.Errorf("a radio cannot stall for %s: give a time such as 400ms", d)
	}
	for channel := range l.options.interfaces() {
		if err := l.medium.Stall(l.port(i, channel), d); err != nil {
			return l.mediumError(err)
		}
	}
	return l.change(func(*linkState) {})
}

// Airtime covers the window that has just passed, to within a tenth of a second,
// or the medium's whole life if that is shorter. It needs a medium.
func (l *Lab) Airtime(window time.Duration) (Airtime, error) {
	if err := l.needMedium(); err != nil {
		return Airtime{}, err
	}
	if window <= 0 {
		return Airtime{}, fmt.Errorf("%s is not a window: give a time such as 10s", window)
	}
	u, err := l.medium.Usage(window)
	if err != nil {
		return Airtime{}, l.mediumError(err)
	}
	return Airtime{
		WindowS: u.Window.Seconds(), All: u.All, Control: u.Control,
		Frames: u.Frames, Late: u.Late, Missed: u.Missed, LagMaxMs: u.Lag.Seconds() * 1000,
		FellBehind: u.Late+u.Missed > lateFrames+u.Frames/lateOneIn,
	}, nil
}

package wifi

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// Options say how a card is taken.
type Options struct {
	StateDir string
	// Take has NetworkManager give the card up, until Close.
	Take bool
	Log  *slog.Logger
	// Met is called whenever the kernel first hears a station, which its beacons bring
	// about long before its next hello is due.
	Met func()
}

// Joined is a card that is kept in a cell. The kernel takes a card out of its cell
// when it goes down, is blocked or is unplugged, so Joined watches for those, by
// events alone, and joins again.
type Joined struct {
	Options
	name     string
	cell     Cell
	path     string // of the record
	warnings warnings.Current

	claim    io.Closer
	watcher  *netwatch.Watcher
	switches *os.File
	arrivals *kernel
	maker    *kernel // holds the interface, if the radio had none
	reading  sync.WaitGroup
	// switched says that rfkill may be why the card is down. One that the user
	// has set down is left so.
	switched atomic.Bool

	// The watcher's goroutine owns these.
	before *record
	merger merger
}

// Join puts a card in a cell. If it fails, the card is as it was.
func Join(name string, cell Cell, o Options) (*Joined, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	defer k.close()
	card, err := k.cardOrRadio(name)
	if err != nil {
		return nil, err
	}
	j := &Joined{Options: o, name: name, cell: cell, path: filepath.Join(o.StateDir, "radio-"+name+".json")}
	// An abstract socket belongs to one network namespace, and dies with us.
	if j.claim, err = net.ListenPacket("unixgram", "@shar/radio/"+name); err != nil {
		return nil, &Problem{"holder", "another shard holds " + name, "stop it first"}
	}
	if j.watcher, err = netwatch.Open(false); err != nil {
		j.claim.Close()
		return nil, err
	}
	j.merger.timer = time.AfterFunc(math.MaxInt64, j.watcher.Poke)
	j.arrivals, _ = listenForStations() // Without it, hellos still find every station.
	if err := j.take(k, card); err != nil {
		_ = j.Close() // The first error is the one to act on.
		return nil, err
	}
	if j.switches, err = os.Open("/dev/rfkill"); err == nil {
		j.reading.Go(j.watchSwitches)
	}
	if j.arrivals != nil {
		j.reading.Go(func() { j.arrivals.watchStations(name, cell, o.Met) })
	}
	j.watcher.Start(j.keep)
	return j, nil
}

// free gives the radio an interface, and has NetworkManager let go of it, if need be.
func (j *Joined) free(k *kernel, card *Card) (_ *Card, err error) {
	if problems := card.Problems(j.cell, j.Take); len(problems) > 0 {
		return nil, problems[0]
	}
	if card.Index == 0 {
		if j.maker, err = dial(); err == nil {
			err = j.maker.makeInterface(card)
		}
		if err != nil {
			return nil, explain(err, j.name, "make an interface")
		}
		if card, err = k.card(j.name); err != nil {
			return nil, err
		}
	}
	if !j.Take || !card.Managed() {
		return card, nil
	}
	if card, err = j.release(k, card); err != nil {
		return nil, err
	}
	if problems := card.Problems(j.cell, false); len(problems) > 0 {
		return nil, problems[0]
	}
	return card, nil
}

func bootID() string { return read(os.DirFS("/"), "proc/sys/kernel/random/boot_id") }

// take records how the card is, and joins.
func (j *Joined) take(k *kernel, card *Card) error {
	if _, err := readRecord(j.path); err != nil {
		return err // A newer release's must not be overwritten.
	}
	card, err := j.free(k, card)
	if err != nil {
		return err
	}
	left, err := readRecord(j.path)
	if err != nil {
		return err
	}
	before, err := original(card, j.cell, bootID(), left)
	if err != nil {
		return err
	}
	if err := before.write(j.path); err != nil {
		return err
	}
	j.before = before
	if err := k.reset(card.Index, j.cell.Mode.kind(), true); err != nil {
		return explain(err, j.name, fmt.Sprintf("come up in %s mode", j.cell.Mode))
	}
	if err := j.join(k, card); err != nil {
		return err
	}
	j.Log.Info("joined a cell", "interface", j.name, "mode", j.cell.Mode, "cell", j.cell.Name, "channel", j.cell.Channel)
	return nil
}

func (j *Joined) join(k *kernel, card *Card) error {
	if j.cell.Mode == IBSS {
		j.merger.lookIn(firstLook)
	}
	return explain(k.join(card, j.cell), j.name, "join the "+j.cell.String())
}

func (j *Joined) watchSwitches() {
	// Opening the device reports every switch once, which is no news. Each event
	// is an index, a type, an operation and two states.
	const operation, changed = 5, 2
	var event [8]byte
	for {
		if _, err := j.switches.Read(event[:]); err != nil {
			return
		}
		if event[operation] == changed {
			j.switched.Store(true)
			j.watcher.Poke()
		}
	}
}

func (j *Joined) keep() error {
	var warnings []string
	if err := j.rejoin(); err != nil {
		warnings = []string{err.Error()}
	}
	j.warnings.Set(j.Log, warnings)
	return nil // Trying again without news would be polling.
}

func (j *Joined) rejoin() error {
	k, err := dial()
	if err != nil {
		return err
	}
	defer k.close()
	card, err := k.card(j.name)
	switch {
	case err != nil:
		return err
	case j.Take && card.Managed(): // NetworkManager has started since, or the card is new.
		return j.take(k, card)
	case card.Busy && card.kind == j.cell.Mode.kind():
		return j.merge(k, card)
	case card.Index == j.before.Index && !card.Up && !j.switched.Load():
		return nil
	}
	if problems := card.Problems(j.cell, false); len(problems) > 0 {
		return problems[0]
	}
	j.switched.Store(false)
	if card.Up && card.Index == j.before.Index && card.kind == j.cell.Mode.kind() {
		return j.join(k, card)
	}
	err = j.take(k, card)
	if err != nil {
		_ = k.reset(card.Index, card.kind, false) // Left up, it would be tried for ever.
		j.before.Index = card.Index
	}
	return err
}

// Warnings says why the card is out of its cell, if it is.
func (j *Joined) Warnings() []string { return j.warnings.List() }

// Close leaves the cell, and puts the card back as it was.
func (j *Joined) Close() error {
	defer j.claim.Close()
	if j.switches != nil {
		j.switches.Close()
	}
	if j.arrivals != nil {
		j.arrivals.close()
	}
	j.reading.Wait()
	j.watcher.Close()
	j.merger.timer.Stop()
	if j.maker != nil {
		defer j.maker.close()
	}
	if j.before == nil {
		return nil
	}
	k, err := dial()
	if err != nil {
		return err
	}
	defer k.close()
	if _, err := net.InterfaceByIndex(j.before.Index); err == nil {
		up := j.before.Up && blockProblem(os.DirFS("/"), j.name) == nil
		if err := k.reset(j.before.Index, j.before.Kind, up); err != nil && !errors.Is(err, os.ErrPermission) {
			return explain(err, j.name, "go back to its earlier mode")
		}
		if j.before.Managed {
			if err := giveBack(j.name); err != nil {
				return err
			}
		}
	}
	return os.Remove(j.path)
}

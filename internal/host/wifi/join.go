package wifi

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// Joined is a card that is kept in a cell. The kernel takes a card out of its cell
// when it goes down, is blocked or is unplugged, so Joined watches for those, by
// events alone, and joins again.
type Joined struct {
	name     string
	cell     Cell
	path     string // of the record
	log      *slog.Logger
	warnings netwatch.Warnings

	claim    io.Closer
	watcher  *netwatch.Watcher
	switches *os.File
	arrivals *kernel
	reading  sync.WaitGroup
	// switched says that rfkill may be why the card is down. One that the user
	// has set down is left so.
	switched atomic.Bool

	before *record // the watcher's goroutine owns it
}

// Join puts a card in a cell. If it fails, the card is as it was. Until Close, met
// is called whenever the kernel first hears a station, which its beacons bring
// about long before its next hello is due.
func Join(name string, cell Cell, stateDir string, log *slog.Logger, met func()) (*Joined, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	defer k.close()
	card, err := k.card(name)
	if err != nil {
		return nil, err
	}
	j := &Joined{name: name, cell: cell, path: filepath.Join(stateDir, "radio-"+name+".json"), log: log}
	// An abstract socket belongs to one network namespace, and dies with us.
	if j.claim, err = net.ListenPacket("unixgram", "@shar/radio/"+name); err != nil {
		return nil, &Problem{"holder", "another shard holds " + name, "stop it first"}
	}
	if j.watcher, err = netwatch.Open(false); err != nil {
		j.claim.Close()
		return nil, err
	}
	j.arrivals, _ = listenForStations() // Without it, hellos still find every station.
	if err := j.take(k, card); err != nil {
		_ = j.Close() // The first error is the one to act on.
		return nil, err
	}
	if j.switches, err = os.Open("/dev/rfkill"); err == nil {
		j.reading.Go(j.watchSwitches)
	}
	if j.arrivals != nil {
		j.reading.Go(func() { j.arrivals.watchStations(name, cell, met) })
	}
	j.watcher.Start(j.keep)
	return j, nil
}

// take records how the card is, and joins.
func (j *Joined) take(k *kernel, card *Card) error {
	if problems := card.Problems(j.cell); len(problems) > 0 {
		return problems[0]
	}
	left, err := readRecord(j.path)
	if err != nil {
		return err
	}
	before, err := original(card, j.cell, read(os.DirFS("/"), "proc/sys/kernel/random/boot_id"), left)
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
	if err := k.join(card, j.cell); err != nil {
		return explain(err, j.name, "join the "+j.cell.String())
	}
	j.log.Info("joined a cell", "interface", j.name, "mode", j.cell.Mode, "cell", j.cell.Name, "channel", j.cell.Channel)
	return nil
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
	j.warnings.Set(j.log, warnings)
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
	case card.Busy && card.kind == j.cell.Mode.kind():
		return nil
	case card.Index == j.before.Index && !card.Up && !j.switched.Load():
		return nil
	}
	if problems := card.Problems(j.cell); len(problems) > 0 {
		return problems[0]
	}
	j.switched.Store(false)
	if card.Up && card.Index == j.before.Index && card.kind == j.cell.Mode.kind() {
		return explain(k.join(card, j.cell), j.name, "join the "+j.cell.String())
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
	}
	return os.Remove(j.path)
}

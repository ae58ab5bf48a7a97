package lab

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/radio"
)

// Fault is what one direction of a link does to frames. The sender never learns
// of a loss. A loss of 1 for both kinds makes the link one-way. On a radio, the
// unicast loss is that of each attempt.
type Fault struct {
	UnicastLoss   float64
	MulticastLoss float64
	// FinalLoss is the share of all frames that is lost for good: a radio takes
	// them for delivered, and does not try again.
	FinalLoss float64
	// MTU is the size of the largest IP packet that arrives, or 0 for any.
	MTU int
}

// linkState is all that changes in a lab, but for its processes.
type linkState struct {
	Links   []link       `json:"links"`            // in the order of the graph's
	Silent  map[int]bool `json:"silent,omitempty"` // by port
	Changed time.Time    `json:"changed"`
	Started time.Time    `json:"started"` // the first daemon
}

type link struct {
	Cut bool  `json:"cut"`
	AB  Fault `json:"ab"`
	BA  Fault `json:"ba"`
}

const linksFile = "links.json"

// Cut silences a link in both directions. No carrier is lost.
func (l *Lab) Cut(a, b shar.ID) error {
	return l.changeLink(a, b, func(k *link, _ *Fault) { k.Cut = true })
}

// Heal undoes Cut. The link's faults are as they were.
func (l *Lab) Heal(a, b shar.ID) error {
	return l.changeLink(a, b, func(k *link, _ *Fault) { k.Cut = false })
}

// Impair sets the fault of one direction of a link, in place of the last one or
// of the topology's loss. The zero Fault makes it clean.
func (l *Lab) Impair(from, to shar.ID, f Fault) error {
	if valid := min(f.UnicastLoss, f.MulticastLoss, f.FinalLoss) >= 0 && max(f.UnicastLoss, f.MulticastLoss, f.FinalLoss) <= 1 && f.MTU >= 0; !valid {
		return fmt.Errorf("%+v is not a fault: a loss is from 0 to 1, and an MTU is not negative", f)
	}
	return l.changeLink(from, to, func(_ *link, direction *Fault) { *direction = f })
}

func (l *Lab) changeLink(from, to shar.ID, edit func(k *link, direction *Fault)) error {
	a, err := l.node(from)
	if err != nil {
		return err
	}
	b, err := l.node(to)
	if err != nil {
		return err
	}
	for n, k := range l.graph.Links {
		switch [2]int{k.A, k.B} {
		case [2]int{a, b}:
			return l.change(func(s *linkState) { edit(&s.Links[n], &s.Links[n].AB) }, a, b)
		case [2]int{b, a}:
			return l.change(func(s *linkState) { edit(&s.Links[n], &s.Links[n].BA) }, a, b)
		}
	}
	return fmt.Errorf("the topology has no link between %d and %d: name two neighbours", from, to)
}

// change edits the link state and rewires the given nodes. A lock on the lab's
// directory orders it with other goroutines and other commands. It restarts the
// clock by which Check times convergence: now, unless the edit sets Changed.
func (l *Lab) change(edit func(*linkState), nodes ...int) error {
	lock, err := os.Open(l.dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	// Closing alone would leave the lock with any child forked meanwhile.
	defer func() { _ = syscall.Flock(int(lock.Fd()), syscall.LOCK_UN) }()
	s, err := l.linkState()
	if err != nil {
		return err
	}
	s.Changed = time.Time{}
	edit(&s)
	if err := l.rewire(s, nodes); err != nil {
		return err
	}
	s.Changed = cmp.Or(s.Changed, time.Now())
	return writeJSON(filepath.Join(l.dir, linksFile), s)
}

func (l *Lab) linkState() (linkState, error) {
	var s linkState
	err := readJSON(filepath.Join(l.dir, linksFile), &s)
	if !errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	s.Links = make([]link, len(l.graph.Links))
	if !l.options.Lossless {
		for n, k := range l.graph.Links {
			s.Links[n].AB = Fault{UnicastLoss: k.LossAB, MulticastLoss: k.LossAB}
			s.Links[n].BA = Fault{UnicastLoss: k.LossBA, MulticastLoss: k.LossBA}
		}
	}
	return s, nil
}

func (l *Lab) rewire(s linkState, nodes []int) error {
	if l.agents != nil {
		return l.wireHosts(s, nodes)
	}
	listeners := map[int][]radio.Listener{}
	for _, i := range nodes {
		if l.driver.namespace(i) != "" { // a stopped container is wired when it starts
			for channel := range l.options.interfaces() {
				listeners[l.port(i, channel)] = nil
			}
		}
	}
	if len(listeners) == 0 {
		return nil
	}
	add := func(from, to int, f Fault) {
		if heardBy, wanted := listeners[from]; wanted && !s.Silent[from] && !s.Silent[to] {
			listeners[from] = append(heardBy, radio.Listener{Node: to, UnicastLoss: f.UnicastLoss, MulticastLoss: f.MulticastLoss, FinalLoss: f.FinalLoss, MTU: f.MTU})
		}
	}
	for n, k := range l.graph.Links {
		for channel := range l.options.interfaces() {
			if a, b := l.port(k.A, channel), l.port(k.B, channel); !s.Links[n].Cut {
				add(a, b, s.Links[n].AB)
				add(b, a, s.Links[n].BA)
			}
		}
	}
	if l.medium != "" {
		return l.mediumError(l.medium.Tune(listeners))
	}
	for i, heardBy := range listeners {
		if err := radio.SetSingleFrames(l.driver.namespace(i), radio.NeedsSingleFrames(heardBy)); err != nil {
			return fmt.Errorf("set the offloads of node %d: %w", l.graph.Nodes[i].ID, err)
		}
	}
	return l.air.Tune(listeners)
}

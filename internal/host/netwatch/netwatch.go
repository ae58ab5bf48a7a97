// Package netwatch runs a function whenever the host's network configuration
// changes. It sleeps on the kernel's notifications and never polls.
//
// It does not say what changed. Its users compare the whole state with what
// they want, which also covers notifications that were lost.
package netwatch

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	// A pass is followed by a pause, in which a burst of changes, its own among
	// them, becomes one. A failed pass is tried again after longer and longer ones.
	minPause = 10 * time.Millisecond
	maxPause = 30 * time.Second
)

// Watcher follows interfaces, addresses and, if asked, routes.
type Watcher struct {
	sources []source
	changed chan struct{}
	closed  chan struct{}
	once    sync.Once
	running sync.WaitGroup
}

// source is a stream of notices. relevant is given the start of each.
type source struct {
	*os.File
	relevant func([]byte) bool
}

// Open subscribes to changes. Any made from now on will cause a pass.
func Open(routes bool) (*Watcher, error) {
	fd, err := subscribe(routes)
	if err != nil {
		return nil, fmt.Errorf("cannot follow changes to the host's network: %w", err)
	}
	return &Watcher{sources: []source{{os.NewFile(uintptr(fd), "netwatch"), relevant}}, changed: make(chan struct{}, 1), closed: make(chan struct{})}, nil
}

// Start calls pass after every change, from one goroutine, until Close. A pass
// that returns an error is repeated even if nothing changes.
func (w *Watcher) Start(pass func() error) {
	for _, s := range w.sources {
		w.running.Go(func() { w.listen(s) })
	}
	w.running.Go(func() {
		var retry <-chan time.Time
		for backoff := minPause; ; time.Sleep(minPause) {
			select {
			case <-w.changed:
			case <-retry:
			case <-w.closed:
				return
			}
			if pass() == nil {
				retry, backoff = nil, minPause
			} else {
				retry, backoff = time.After(backoff), min(2*backoff, maxPause)
			}
		}
	})
}

// Poke causes a pass, as a change would.
func (w *Watcher) Poke() {
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

func (w *Watcher) listen(s source) {
	var start [32]byte // The kernel discards the rest of each message.
	for {
		_, err := s.Read(start[:])
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err != nil || s.relevant == nil || s.relevant(start[:]) {
			w.Poke()
		}
		if err != nil && !errors.Is(err, syscall.ENOBUFS) {
			time.Sleep(minPause) // Whatever it was, do not spin on it.
		}
	}
}

// Close waits for a pass in progress, and lets no other start.
func (w *Watcher) Close() {
	w.once.Do(func() {
		close(w.closed)
		for _, s := range w.sources {
			s.Close()
		}
	})
	w.running.Wait()
}

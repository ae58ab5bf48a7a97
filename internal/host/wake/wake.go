// Package wake tells the daemon that time has passed without it: the machine
// slept, or the process was stopped. Its neighbours have given it up by then, and
// its own timers may not know. Nothing here polls.
//
// A frozen cgroup or a paused virtual machine gives no notice. Those show only
// as a timer that fires late.
package wake

import (
	"os"
	"os/signal"
	"sync"
	"syscall"
)

// Watcher reports resumptions.
type Watcher struct {
	// C receives a value after each resumption. Several may become one.
	C <-chan struct{}
	// Close stops the watcher.
	Close func()
}

// Watch starts a Watcher.
func Watch() (*Watcher, error) {
	resumed := make(chan struct{}, 1)
	notify := func() {
		select {
		case resumed <- struct{}{}:
		default:
		}
	}
	stop, err := watchSleep(notify)
	if err != nil {
		return nil, err
	}
	continued := make(chan os.Signal, 1)
	signal.Notify(continued, syscall.SIGCONT)
	go func() {
		for range continued {
			notify()
		}
	}()
	return &Watcher{C: resumed, Close: sync.OnceFunc(func() {
		stop()
		signal.Stop(continued)
		close(continued)
	})}, nil
}

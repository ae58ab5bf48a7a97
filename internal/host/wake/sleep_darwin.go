package wake

import (
	"time"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// watchSleep relies on a waking Mac to bring its interfaces back up. At each such
// change it looks whether the wall clock has run ahead of the monotonic one,
// which stands still during sleep.
func watchSleep(notify func()) (stop func(), err error) {
	watcher, err := netwatch.Open(false)
	if err != nil {
		return nil, err
	}
	before := time.Now()
	watcher.Start(func() error {
		now := time.Now()
		if now.Round(0).Sub(before.Round(0))-now.Sub(before) > time.Second {
			notify()
		}
		before = now
		return nil
	})
	return watcher.Close, nil
}

// Package warnings keeps what is wrong at present, and logs each item when it first appears.
package warnings

import (
	"log/slog"
	"slices"
	"sync/atomic"
)

// Current holds the latest warnings of one source. The zero value holds nothing.
type Current struct{ current atomic.Pointer[[]string] }

// Set replaces the warnings, and logs those that are new. log may be nil.
func (w *Current) Set(log *slog.Logger, warnings []string) {
	old := w.List()
	w.current.Store(&warnings)
	for _, warning := range warnings {
		if log != nil && !slices.Contains(old, warning) {
			log.Warn(warning)
		}
	}
}

// List returns a copy of the warnings. It may be called from any goroutine.
func (w *Current) List() []string {
	if current := w.current.Load(); current != nil {
		return slices.Clone(*current)
	}
	return nil
}

package netwatch

import (
	"log/slog"
	"slices"
	"sync/atomic"
)

// Warnings holds what the latest pass found wrong. The zero value holds nothing.
type Warnings struct{ current atomic.Pointer[[]string] }

// Set replaces the warnings, and logs those that are new. log may be nil.
func (w *Warnings) Set(log *slog.Logger, warnings []string) {
	old := w.List()
	w.current.Store(&warnings)
	for _, warning := range warnings {
		if log != nil && !slices.Contains(old, warning) {
			log.Warn(warning)
		}
	}
}

// List returns a copy of the warnings. It may be called from any goroutine.
func (w *Warnings) List() []string {
	if current := w.current.Load(); current != nil {
		return slices.Clone(*current)
	}
	return nil
}

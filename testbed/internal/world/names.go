package world

import (
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/service/names"
	"github.com/shar-mesh/shar/locserver"
)

// claimant is the part of a SHAR node that claims its name, as the daemon's services do.
type claimant struct {
	claim     *names.Claim // nil without a name
	woken     bool
	withdrawn bool
}

func (c *claimant) start(s names.Station, name string) {
	if name != "" {
		c.claim = &names.Claim{Station: s, Name: name, Wake: func() { c.woken = true }}
	}
}

func (c *claimant) changed(key locserver.Key) {
	if c.claim != nil {
		c.claim.Changed(key)
	}
}

// tick comes before the station's, and deadline after it.
func (c *claimant) tick(now time.Duration) {
	if c.woken = false; c.claim != nil && !c.withdrawn {
		c.claim.Tick(now)
	}
}

func (c *claimant) deadline(now, stations time.Duration) time.Duration {
	switch {
	case c.claim == nil || c.withdrawn:
		return stations
	case c.woken:
		return now
	}
	return pace.Earlier(stations, c.claim.Deadline())
}

func (w *World) claimant(place int) *claimant {
	if n, ok := w.places[place].node.(*sharNode); ok && n.name.claim != nil {
		return &n.name
	}
	return nil
}

// NameWarning returns a running station's warning about its name, or "". As with
// `shard status`, asking may start a check.
func (w *World) NameWarning(place int) (warning string) {
	if c := w.claimant(place); c != nil {
		w.Engine.Port(place).Do(func(time.Duration) {
			warning = c.claim.Warning()
			c.claim.Recheck()
		})
	}
	return warning
}

// withdrawName is the part of a clean exit that comes before the goodbye.
func (w *World) withdrawName(place int) {
	if c := w.claimant(place); c != nil {
		w.Engine.Port(place).Do(func(now time.Duration) { c.withdrawn = c.claim.Withdraw(now) })
		if c.withdrawn {
			w.Run(directory.WithdrawWait)
		}
	}
}

package offers

import (
	"context"
	"time"
)

// Demand lets a node check its own offers while they are used, and sleep otherwise.
type Demand struct {
	use  use
	bell chan struct{}
}

// NewDemand returns a Demand for Inputs.
func NewDemand() *Demand {
	d := &Demand{bell: make(chan struct{}, 1)}
	d.use.bell = d.bell
	return d
}

// Follow calls check at the end of each interval that began with a packet, until
// the context ends.
func (d *Demand) Follow(ctx context.Context, interval time.Duration, check func()) {
	for {
		select {
		case <-d.bell:
		case <-ctx.Done():
			return
		}
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return
		}
		d.use.flag.Store(false)
		check()
	}
}

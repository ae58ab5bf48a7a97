package daemon

import (
	"context"
	"errors"
	"fmt"

	"github.com/shar-mesh/shar/internal/admin/control"
)

// A trace ends after maxSilentHops in a row have not answered.
const maxSilentHops, maxTraceHops = 3, 1024

// Locate reports only an address at which the node has just answered, because a
// record outlives its owner.
func (h handler) Locate(ctx context.Context, target string) (control.Location, error) {
	id, err := h.services.Load().names.Find(ctx, target)
	if err != nil {
		return control.Location{}, err
	}
	e, err := h.node.Call(ctx, id, 0)
	if err == nil && e.From == nil {
		err = fmt.Errorf("node %d was not found: %s", id, e.Why)
	}
	return control.Location{ID: id, Name: e.Name, HID: e.From}, err
}

func (h handler) Ping(ctx context.Context, target string) (control.Echo, error) {
	id, err := h.services.Load().names.Find(ctx, target)
	if err != nil {
		return control.Echo{}, err
	}
	e, err := h.node.Call(ctx, id, 0)
	if errors.Is(err, context.DeadlineExceeded) {
		e.Why, err = "no answer came in time", nil
	}
	return control.Echo{ID: id, Reached: e.From != nil, Reason: e.Why, RTTMs: milliseconds(e.RTT), Hops: e.Hops}, err
}

func (h handler) Trace(ctx context.Context, target string, report func(control.Hop) error) error {
	id, err := h.services.Load().names.Find(ctx, target)
	if err != nil {
		return err
	}
	for n, silent := 1, 0; n <= maxTraceHops && silent < maxSilentHops; n++ {
		e, err := h.node.Call(ctx, id, n)
		hop := control.Hop{Hop: n, Name: e.Name, RTTMs: milliseconds(e.RTT)}
		switch {
		case err != nil:
			return err
		case e.From != nil:
			hop.ID, hop.Reached, silent = e.From[0], e.From[0] == id, 0
			if hop.Name == "" { // Only a session tells a far relay's name.
				named, _ := h.node.Call(ctx, hop.ID, 0) // The hop stands without it.
				hop.Name = named.Name
			}
		case n == 1:
			return fmt.Errorf("node %d was not found: %s", id, e.Why)
		default:
			silent++
		}
		if err := report(hop); err != nil || hop.Reached {
			return err
		}
	}
	return nil
}

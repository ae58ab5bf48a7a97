package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/session"
)

// A trace ends after maxSilentHops in a row have not answered.
const maxSilentHops, maxTraceHops = 3, 1024

// findNode reads what a user typed: an ID, a mesh address or a name.
func (d *Daemon) findNode(ctx context.Context, node string) (shar.ID, error) {
	if a, err := netip.ParseAddr(node); err == nil {
		if id, ok := d.cfg.Plan.ID(a.Unmap()); ok {
			return id, nil
		}
		return 0, fmt.Errorf("%s is not the address of a node: use one in %s or %s", a, d.cfg.Plan.IPv4Prefix(), d.cfg.Plan.IPv6Prefix())
	}
	if strings.Trim(node, "+-.0123456789") == "" {
		return shar.ParseID(node)
	}
	return d.findName(ctx, strings.ToLower(node))
}

// call is Station.Call for any goroutine.
func (d *Daemon) call(ctx context.Context, id shar.ID, hop int) (session.Echo, error) {
	answer := make(chan session.Echo, 1)
	err := d.ask(ctx, func(now time.Duration) {
		d.station.Call(now, id, hop, func(e session.Echo) {
			e.From = slices.Clone(e.From)
			answer <- e
		})
	})
	if err != nil {
		return session.Echo{}, err
	}
	select {
	case e := <-answer:
		return e, nil
	case <-ctx.Done():
		return session.Echo{}, ctx.Err()
	}
}

// Locate reports only an address at which the node has just answered, because a
// record outlives its owner.
func (h handler) Locate(ctx context.Context, node string) (control.Location, error) {
	id, err := h.findNode(ctx, node)
	if err != nil {
		return control.Location{}, err
	}
	e, err := h.call(ctx, id, 0)
	if err == nil && e.From == nil {
		err = fmt.Errorf("node %d was not found: %s", id, e.Why)
	}
	return control.Location{ID: id, Name: e.Name, HID: e.From}, err
}

func (h handler) Ping(ctx context.Context, node string) (control.Echo, error) {
	id, err := h.findNode(ctx, node)
	if err != nil {
		return control.Echo{}, err
	}
	e, err := h.call(ctx, id, 0)
	if errors.Is(err, context.DeadlineExceeded) {
		e.Why, err = "no answer came in time", nil
	}
	return control.Echo{ID: id, Reached: e.From != nil, Reason: e.Why, RTTMs: milliseconds(e.RTT), Hops: e.Hops}, err
}

func (h handler) Trace(ctx context.Context, node string, report func(control.Hop) error) error {
	id, err := h.findNode(ctx, node)
	if err != nil {
		return err
	}
	for n, silent := 1, 0; n <= maxTraceHops && silent < maxSilentHops; n++ {
		e, err := h.call(ctx, id, n)
		hop := control.Hop{Hop: n, Name: e.Name, RTTMs: milliseconds(e.RTT)}
		switch {
		case err != nil:
			return err
		case e.From != nil:
			hop.ID, hop.Reached, silent = e.From[0], e.From[0] == id, 0
			if hop.Name == "" { // Only a session tells a far relay's name.
				named, _ := h.call(ctx, hop.ID, 0) // The hop stands without it.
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

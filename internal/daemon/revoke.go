package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

const (
	// ActionRevoke is the order, on the control socket, that takes a list of
	// revocations.
	ActionRevoke = "revoke"
	// RevocationsPerRequest is how many of them fit one request.
	RevocationsPerRequest = 16

	storeAgainAfter = time.Minute
)

// Change takes an order. The control server lets only root and the daemon's own
// user give one.
func (h handler) Change(ctx context.Context, action string, argument json.RawMessage) (any, error) {
	var list [][]byte
	if action != ActionRevoke || json.Unmarshal(argument, &list) != nil {
		return nil, fmt.Errorf("the daemon does not know the order %.40q: use the same version of shard for both", action)
	}
	var refusal error
	if err := h.ask(ctx, func(now time.Duration) { refusal = h.station.Revoke(now, list...) }); err != nil {
		return nil, err
	}
	return nil, refusal
}

// onRevoked is called on the loop, which must not wait for a disk.
func (d *Daemon) onRevoked() {
	all := d.station.Revocations()
	if len(all) <= len(d.trust.revocations) {
		return // The station is being told what was stored.
	}
	d.log.Info("learned of revoked certificates", "total", len(all))
	if d.station.Revoked() {
		d.log.Warn(control.RevokedWarning)
	}
	d.trust.revocations = slices.Clone(all)
	// Each list holds all before it, so only the newest need wait.
	select {
	case <-d.unstored:
	default:
	}
	d.unstored <- d.trust.revocations
}

// storeRevocations writes each new list to the state directory, until the loop
// has ended and the last one is written.
func (d *Daemon) storeRevocations(ctx context.Context) {
	var list [][]byte
	var retry <-chan time.Time
	for {
		select {
		case newer, open := <-d.unstored:
			if !open {
				return
			}
			list = newer
		case <-retry:
		}
		err := identity.WriteState(d.trust.revocationsPath, ca.FormatRevocations(list))
		if retry = nil; err != nil {
			err, retry = fmt.Errorf("a revocation is in force, but not stored: %w", err), time.After(storeAgainAfter)
		}
		_ = d.ask(ctx, func(time.Duration) { d.setNotice(noticeRevocationsNotStored, err) }) // It fails only while stopping.
	}
}

package node

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// RevokedWarning is among the warnings of a node whose own certificate is revoked.
const RevokedWarning = "this node's certificate is revoked, so no node links with it: start with a new --state-dir, and enroll again"

const storeAgainAfter = time.Minute

// onRevoked is called on the loop, which must not wait for a disk.
func (n *Node) onRevoked() {
	all := n.station.Revocations()
	if len(all) <= len(n.opts.Revocations) {
		return // The station is being told what was stored.
	}
	n.log.Info("learned of revoked certificates", "total", len(all))
	if n.station.Revoked() {
		n.log.Warn(RevokedWarning)
	}
	n.opts.Revocations = slices.Clone(all)
	if n.opts.StoreRevocations == nil {
		return
	}
	// Each list holds all before it, so only the newest need wait.
	select {
	case <-n.unstored:
	default:
	}
	n.unstored <- n.opts.Revocations
}

// storeRevocations stores each new list, until the loop
// has ended and the last one is written.
func (n *Node) storeRevocations(ctx context.Context) {
	var list [][]byte
	var retry <-chan time.Time
	for {
		select {
		case newer, open := <-n.unstored:
			if !open {
				return
			}
			list = newer
		case <-retry:
		}
		err := n.opts.StoreRevocations(list)
		if retry = nil; err != nil {
			err, retry = fmt.Errorf("a revocation is in force, but not stored: %w", err), time.After(storeAgainAfter)
		}
		_ = n.Ask(ctx, func(time.Duration) { n.setNotice(noticeRevocationsNotStored, err) }) // It fails only while stopping.
	}
}

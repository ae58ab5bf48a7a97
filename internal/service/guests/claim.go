package guests

import (
	"context"
	"net/netip"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	claimVersion = 1
	// A claim is checked when LS tells of another. One that could not be settled,
	// because LS or the rival did not answer, is checked again at growing gaps.
	firstCheck, lastCheck = time.Second, 30 * time.Minute
	noticeEvery           = 2 * time.Second
)

// claim holds an IPv4 network, as a record under a key of that network's own, until
// the context ends or a live node with a lower ID claims it too. It returns that node.
func claim(ctx context.Context, m directory.Mesh, network netip.Prefix) (winner shar.ID) {
	key := directory.Key("guests", network.String())
	changed := m.Announce(key, []byte{claimVersion})
	defer directory.Withdraw(m, key)
	for gap, due := firstCheck, time.After(firstCheck); ; gap = min(2*gap, lastCheck) {
		select {
		case <-ctx.Done():
			return 0
		case <-changed:
			gap, due = firstCheck, time.After(noticeEvery)
			select { // Notices that keep coming are gathered.
			case <-ctx.Done():
				return 0
			case <-due:
			}
		case <-due:
		}
		winner, settled := rival(ctx, m, key)
		if winner != 0 {
			return winner
		}
		if due = nil; !settled {
			due = time.After(gap)
		}
	}
}

// rival finds the node to give way to. A record outlives its owner, who may also have
// started again with another network, so it counts only while that life answers.
func rival(ctx context.Context, m directory.Mesh, key locserver.Key) (winner shar.ID, settled bool) {
	records := m.Query(ctx, key)
	settled = len(records) > 0
	for _, r := range records {
		if r.Owner.ID >= m.Self() || len(r.Data) == 0 {
			continue
		}
		if now := m.Query(ctx, locserver.Key(r.Owner.ID)); len(now) > 0 && now[0].Owner != r.Owner {
			continue
		}
		if m.Call(ctx, r.Owner.ID).From != nil {
			return r.Owner.ID, true
		}
		settled = false
	}
	return 0, settled
}

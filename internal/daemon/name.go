package daemon

import (
	"context"
	"time"

	"github.com/shar-mesh/shar/internal/service/directory"
)

// runClaim ticks the claim to this node's name, on the loop, until the context ends.
func (s *services) runClaim(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	tick := func(now time.Duration) {
		s.claim.Tick(now)
		if timer.Stop(); s.claim.Deadline() != 0 {
			timer.Reset(s.claim.Deadline() - now)
		}
		var warnings []string
		if w := s.claim.Warning(); w != "" {
			warnings = append(warnings, w)
		}
		s.aboutName.Set(s.daemon.log, warnings)
	}
	for s.daemon.ask(ctx, tick) == nil && ctx.Err() == nil {
		select {
		case <-s.claimBell:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	var withdrawn bool
	_ = s.daemon.ask(s.over, func(now time.Duration) { withdrawn = s.claim.Withdraw(now) }) // It fails only when nothing is left to do.
	if withdrawn {
		time.Sleep(directory.WithdrawWait)
	}
}

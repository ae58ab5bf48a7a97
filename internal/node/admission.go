package node

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/session"
)

const (
	newDestinationEvery = 500 * time.Microsecond
	newDestinationBurst = 1024
)

// admissionLimiter sheds a fast scan of the mesh prefix before it costs anything. Passing
// each of its packets to the loop would slow the device's reader, and the kernel
// would then drop every flow's packets alike. The station bounds what gets through.
type admissionLimiter struct {
	rate          pace.Limiter
	negativeCache session.NegativeCache
}

// admits reports whether a packet that has no flow may go to the loop.
func (s *admissionLimiter) admits(now time.Duration, to shar.ID) bool {
	s.rate.Every, s.rate.Burst = newDestinationEvery, newDestinationBurst
	if s.negativeCache.Has(to) || s.rate.Allow(now) {
		return true
	}
	s.negativeCache.Add(to)
	return false
}

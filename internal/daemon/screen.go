package daemon

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/pace"
)

const (
	newDestinationEvery = 500 * time.Microsecond
	newDestinationBurst = 1024
	screenBits          = 17 // about a second of the fastest scan
)

// screen sheds a scan of the mesh prefix before it costs anything. Passing each
// of its packets to the loop would slow the device's reader, and the kernel would
// then drop every flow's packets alike.
//
// A scan asks for each destination once, and a real flow asks again.
type screen struct {
	rate pace.Limiter
	seen *[1 << screenBits]uint16 // made by the first scan
}

// admits reports whether a packet that has no flow may go to the loop.
func (s *screen) admits(now time.Duration, to shar.ID) bool {
	hash := uint32(to) * 0x9e3779b1
	slot, mark := hash>>(32-screenBits), uint16(hash)|1<<15
	if s.seen != nil && s.seen[slot] == mark {
		return true
	}
	s.rate.Every, s.rate.Burst = newDestinationEvery, newDestinationBurst
	if s.rate.Allow(now) {
		return true
	}
	if s.seen == nil {
		s.seen = new([1 << screenBits]uint16)
	}
	s.seen[slot] = mark
	return false
}

package link_test

import (
	"testing"

	"github.com/shar-mesh/shar/internal/core/wire"
)

// Two for each hello would be 75.
func TestAOneWayLinkIsTriedLessOften(t *testing.T) { backsOff(t, 1, wire.DatagramInit, 100) }

// The responder never hears under the new keys, and goes on asking for others.
func TestAHandshakeThatIsNeverConfirmedIsTriedLessOften(t *testing.T) {
	backsOff(t, 1, wire.DatagramSealed, 100)
}

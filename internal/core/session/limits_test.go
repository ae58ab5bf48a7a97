package session

import (
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/tally"
)

func TestSessionsAreBounded(t *testing.T) {
	const limit = 8192
	m := New(Config{Worker: new(plane.Worker)})
	for id := shar.ID(1); id <= limit+10; id++ {
		if taken := m.peer(id) != nil; taken != (id <= limit) {
			t.Fatalf("node %v is taken: %v", id, taken)
		}
	}
	if refused := m.Worker.Tally.Get(tally.LimitSessions); refused != 10 || m.peer(1) == nil {
		t.Errorf("it counts %d refusals, or refuses a node that it has", refused)
	}
}

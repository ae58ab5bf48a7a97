package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"time"
)

const (
	// ActionRevoke is the order, on the control socket, that takes a list of
	// revocations.
	ActionRevoke = "revoke"
	// RevocationsPerRequest is how many of them fit one request.
	RevocationsPerRequest = 16
)

// Change takes an order. The control server lets only root and the daemon's own
// user give one.
func (h handler) Change(ctx context.Context, action string, argument json.RawMessage) (any, error) {
	var list [][]byte
	if action != ActionRevoke || json.Unmarshal(argument, &list) != nil {
		return nil, fmt.Errorf("the daemon does not know the order %.40q: use the same version of shard for both", action)
	}
	var refusal error
	if err := h.node.Ask(ctx, func(now time.Duration) { refusal = h.node.Station().Revoke(now, list...) }); err != nil {
		return nil, err
	}
	return nil, refusal
}

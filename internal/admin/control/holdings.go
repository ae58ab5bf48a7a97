package control

import "context"

// Holding is what one part of the protocol holds.
type Holding struct {
	Part    string         `json:"part"`
	Entries map[string]int `json:"entries"`
	Bytes   int            `json:"bytes"`
}

// Holder is implemented by a Handler that can measure its memory.
type Holder interface {
	Holdings(ctx context.Context) ([]Holding, error)
}

// Holdings lists all that the daemon's station holds.
func (c Client) Holdings(ctx context.Context) ([]Holding, error) {
	return ask[[]Holding](ctx, c, request{Command: "holdings"})
}

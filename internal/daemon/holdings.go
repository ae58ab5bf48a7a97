package daemon

import (
	"context"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/station"
)

// Measuring holds the node's loop up, and any user may ask. So a result is given again for
// holdingsRest times as long as it took.
const holdingsRest = 100

type holdings struct {
	list  []station.Holding
	until time.Duration
}

func (h handler) Holdings(ctx context.Context) (list []control.Holding, err error) {
	err = h.node.Ask(ctx, func(now time.Duration) {
		if now >= h.holdings.until {
			began := time.Now()
			h.holdings.list = h.node.Station().Holdings()
			h.holdings.until = now + holdingsRest*time.Since(began)
		}
		for _, held := range h.holdings.list {
			list = append(list, control.Holding(held))
		}
	})
	return list, err
}

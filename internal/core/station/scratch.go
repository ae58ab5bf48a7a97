package station

import (
	"sync"

	"github.com/shar-mesh/shar/internal/core/wire"
)

// spareBatches has the lists that routing messages are decoded into. They grow to a
// neighbour's whole table, so no station keeps them.
var spareBatches = sync.Pool{New: func() any { return new(wire.Routing) }}

// tickLinks has the links do what is due, which includes handing up their messages.
func (s *Station) tickLinks() {
	lent := spareBatches.Get().(*wire.Routing)
	s.batch = *lent
	s.Links.Tick(s.now)
	*lent, s.batch = s.batch, wire.Routing{}
	spareBatches.Put(lent)
}

package world

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	// calm is how long no control message must be sent for the mesh to count as
	// quiet. It outlasts the discovery of a dead idle link, and its closing.
	calm = 35 * time.Second
	// Patience is how long Settle waits for that.
	Patience = 5 * time.Minute
	// Never is the time of what did not happen.
	Never = time.Duration(math.MaxInt64)
)

// Cost is the work of the whole mesh over some time.
type Cost struct {
	Routing, Location Part
	Changes           uint64
	// Frames and Bytes count all that was sent, hellos, probes and data included.
	// Bytes includes headers.
	Frames, Bytes uint64
	// Since is when the measuring began.
	Since time.Duration
}

// Part is the work of routing, or of the location service.
type Part struct {
	Messages, Bytes uint64
	// Touched counts the stations that sent or received a message.
	Touched int
	// First and Last are the times of the first and last, or 0.
	First, Last time.Duration
}

func (p *Part) add(now, then Effort) {
	if now.Messages != then.Messages || now.Received != then.Received {
		p.Messages += now.Messages - then.Messages
		p.Bytes += now.Bytes - then.Bytes
		p.Touched++
		p.First, p.Last = pace.Earlier(p.First, now.First), max(p.Last, now.Last)
	}
}

// Span returns the time from the first message to the last.
func (p Part) Span() time.Duration { return p.Last - p.First }

// Last returns the time of the last message, or Since if there was none.
func (c Cost) Last() time.Duration { return max(c.Routing.Last, c.Location.Last, c.Since) }

type meter struct {
	base          []Work // of each place's node, at the mark
	retired       Cost   // of the nodes that have died since
	frames, bytes uint64
	touched       []bool          // the places of those dead nodes that did any work
	air           []time.Duration // control's airtime at each place, at the mark
}

func (c *Cost) add(now *Work, then Work) {
	c.Routing.add(now.Routing, then.Routing)
	c.Location.add(now.Location, then.Location)
	c.Changes += now.Changes - then.Changes
}

func (m *meter) retire(i int, n Node) {
	if n != nil {
		m.retired.add(n.Work(), m.base[i])
		m.touched[i], m.base[i] = m.worked(i, n), Work{}
	}
}

// worked reports whether a place has sent or received a message since the mark.
func (m *meter) worked(i int, n Node) bool {
	var c Cost
	if n != nil {
		c.add(n.Work(), m.base[i])
	}
	return m.touched[i] || c.Routing.Touched+c.Location.Touched > 0
}

// TouchedBeyond counts the places, other than one and those in its range, that have
// sent or received a routing or location message since the mark.
func (w *World) TouchedBeyond(place int) (n int) {
	for i, p := range w.places {
		if i != place && w.Engine.Port(place).Edge(i) == nil && w.meter.worked(i, p.node) {
			n++
		}
	}
	return n
}

// Mark starts measuring afresh.
func (w *World) Mark() {
	w.meter = meter{
		base: make([]Work, w.Len()), retired: Cost{Since: w.Engine.Now()},
		touched: make([]bool, w.Len()), air: make([]time.Duration, w.Len()),
	}
	for i, p := range w.places {
		port := w.Engine.Port(i)
		w.meter.air[i] = port.Airtime().Control
		w.meter.frames, w.meter.bytes = w.meter.frames+port.Frames, w.meter.bytes+port.Bytes
		if p.node != nil {
			work := p.node.Work()
			work.Routing.First, work.Location.First = 0, 0
			w.meter.base[i] = *work
		}
	}
}

// Cost returns the work since the last Mark.
func (w *World) Cost() Cost {
	c := w.meter.retired
	for i, p := range w.places {
		port := w.Engine.Port(i)
		c.Frames, c.Bytes = c.Frames+port.Frames, c.Bytes+port.Bytes
		if p.node != nil {
			c.add(p.node.Work(), w.meter.base[i])
		}
	}
	c.Frames -= w.meter.frames
	c.Bytes -= w.meter.bytes
	return c
}

// Settle runs until the mesh is quiet, and reports whether it became so. A
// periodic protocol never is, and is only given that long.
func (w *World) Settle() bool {
	if w.Periodic {
		w.Run(calm)
		return true
	}
	began := w.Engine.Now()
	for !w.Interrupted() {
		wait := max(w.Cost().Last(), began) + calm - w.Engine.Now()
		if wait <= 0 {
			return true
		}
		if w.Engine.Now()-began > Patience {
			break
		}
		w.Run(wait)
	}
	return false
}

// Sizes returns what each running station holds.
func (w *World) Sizes() []Sizes {
	var sizes []Sizes
	for _, i := range w.Live() {
		sizes = append(sizes, w.places[i].node.Sizes())
	}
	return sizes
}

package world

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/topology"
)

const (
	relinkEvery = 100 * time.Millisecond
	// meanLeg is how long a walker keeps its direction, on average.
	meanLeg = time.Minute
)

// walk is the random direction model: walkers turn at random times, and bounce
// off the edges of the area, so that their density stays even.
type walk struct {
	speed                    float64 // in metres a second
	at                       time.Duration
	heading                  []float64
	left, right, bottom, top float64
}

// Walk sets every station walking, within the area that they now cover, or with
// the speed 0 stops them. Links follow the radio range.
func (w *World) Walk(speed float64) {
	k := &w.walk
	k.speed, k.at = speed, w.Engine.Now()
	if k.heading != nil {
		return
	}
	k.left, k.right, k.bottom, k.top = math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for _, p := range w.places {
		k.left, k.right, k.bottom, k.top = min(k.left, p.x), max(k.right, p.x), min(k.bottom, p.y), max(k.top, p.y)
		k.heading = append(k.heading, 2*math.Pi*w.Rand.Float64())
	}
}

func (w *World) moveWalkers() {
	k := &w.walk
	elapsed := w.Engine.Now() - k.at
	if k.speed == 0 || elapsed < relinkEvery {
		return
	}
	k.at += elapsed
	for i := range w.places {
		p := &w.places[i]
		if w.Rand.Float64() < elapsed.Seconds()/meanLeg.Seconds() {
			k.heading[i] = 2 * math.Pi * w.Rand.Float64()
		}
		dy, dx := math.Sincos(k.heading[i])
		x, y := p.x+dx*k.speed*elapsed.Seconds(), p.y+dy*k.speed*elapsed.Seconds()
		switch {
		case x < k.left && dx < 0, x > k.right && dx > 0:
			k.heading[i] = math.Pi - k.heading[i]
		case y < k.bottom && dy < 0, y > k.top && dy > 0:
			k.heading[i] = -k.heading[i]
		default:
			p.x, p.y = x, y
		}
	}
	w.relinkAll()
}

// Position returns where a place is, in metres.
func (w *World) Position(i int) (x, y float64) { return w.places[i].x, w.places[i].y }

// Move carries one station elsewhere. Its links then follow the radio range.
func (w *World) Move(i int, x, y float64) {
	w.places[i].x, w.places[i].y = x, y
	for j := range w.places {
		if j != i && w.inRange(i, j) {
			w.Engine.Port(i).Connect(j)
			w.Engine.Port(j).Connect(i)
		} else {
			w.Engine.Port(i).Disconnect(func(e engine.Edge) bool { return e.To == j })
			w.Engine.Port(j).Disconnect(func(e engine.Edge) bool { return e.To == i })
		}
	}
	w.component = nil
}

func (w *World) inRange(i, j int) bool {
	dx, dy := w.places[i].x-w.places[j].x, w.places[i].y-w.places[j].y
	return dx*dx+dy*dy <= topology.Range*topology.Range
}

func (w *World) relinkAll() {
	cellOf := func(i int) [2]int {
		return [2]int{int(math.Floor(w.places[i].x / topology.Range)), int(math.Floor(w.places[i].y / topology.Range))}
	}
	cells := map[[2]int][]int{}
	for i := range w.places {
		cells[cellOf(i)] = append(cells[cellOf(i)], i)
	}
	for i := range w.places {
		port, c := w.Engine.Port(i), cellOf(i)
		port.Disconnect(func(e engine.Edge) bool { return !w.inRange(i, e.To) })
		for around := range 9 {
			for _, j := range cells[[2]int{c[0] + around%3 - 1, c[1] + around/3 - 1}] {
				if j != i && w.inRange(i, j) {
					port.Connect(j)
				}
			}
		}
	}
	w.component = nil
}

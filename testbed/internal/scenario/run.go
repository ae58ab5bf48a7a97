package scenario

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

type runner struct {
	*world.World
	out    io.Writer
	byName map[string]int
	last   int // the station that was named last, for "it"
	flows  []*world.Flow
	start  Start
	marked bool // by the script: until then, ready and quiet are the cold start's
}

// The words that pick a station when the step runs.
var pickers = []string{"top", "head", "any", "it"}

func newRunner(w *world.World, out io.Writer) *runner {
	r := &runner{World: w, out: out, byName: map[string]int{}}
	for i, n := range w.Graph.Nodes {
		r.byName[n.ID.String()] = i
	}
	for i, n := range w.Graph.Nodes {
		r.byName[n.Name] = i
	}
	return r
}

// Check reports a station that the script names and the world lacks.
func (s *Script) Check(w *world.World) error {
	r := newRunner(w, io.Discard)
	for _, st := range s.steps {
		for _, name := range st.names {
			if _, ok := r.byName[name]; !ok && !slices.Contains(pickers, name) {
				return fmt.Errorf("line %d: the topology has no station %q: use its name or ID, or one of %s",
					st.line, name, strings.Join(pickers, ", "))
			}
		}
	}
	return nil
}

// Run plays a checked script in a world that has started, and writes a
// transcript. It stops at the first expectation that fails.
func (s *Script) Run(w *world.World, transcript io.Writer) error {
	r := newRunner(w, transcript)
	r.start = s.Start
	w.Mark()
	for _, st := range s.steps {
		r.say("%9.3fs  %q", (w.Engine.Now() - engine.Start).Seconds(), st.text)
		err := st.run(r)
		if w.Interrupted() {
			return nil
		}
		if err != nil {
			return fmt.Errorf("line %d, %q: %w", st.line, st.text, err)
		}
	}
	return nil
}

func (r *runner) say(format string, v ...any) { _, _ = fmt.Fprintf(r.out, format+"\n", v...) }

func (r *runner) note(format string, v ...any) { r.say("            "+format, v...) }

// find returns the place that a word names.
func (r *runner) find(name string) (int, error) {
	if i, ok := r.byName[name]; ok {
		r.last = i
		return i, nil
	}
	if name == "it" {
		return r.last, nil
	}
	rank := map[string]int{"top": r.TopRank(), "head": 1, "any": -1}[name]
	i, ok := r.Pick(rank)
	if !ok {
		return 0, fmt.Errorf("no running station is %q", name)
	}
	r.last = i
	r.note("%s is %v", name, r.ID(i))
	return i, nil
}

// on makes a step that acts on the stations that the next n words name.
func on(a *args, n int, act func(r *runner, at []int) error) func(*runner) error {
	names := make([]string, n)
	for i := range names {
		names[i] = a.station()
	}
	return func(r *runner) error {
		at := make([]int, n)
		for i, name := range names {
			var err error
			if at[i], err = r.find(name); err != nil {
				return err
			}
		}
		return act(r, at)
	}
}

func always(act func(r *runner)) func(*runner) error {
	return func(r *runner) error { act(r); return nil }
}

// onLinks reads "all", "A B" or "A > B", and makes a step that changes those links.
func onLinks(a *args, parse func() func(*engine.Edge)) func(*runner) error {
	var change func(*engine.Edge)
	if a.accept("all") {
		change = parse()
		return always(func(r *runner) { r.EditAll(func(_ int, e *engine.Edge) { change(e) }) })
	}
	oneWay := len(a.words) > 1 && a.words[1] == ">"
	if oneWay {
		a.words = slices.Delete(slices.Clone(a.words), 1, 2)
	}
	run := on(a, 2, func(r *runner, at []int) error {
		if !r.Edit(at[0], at[1], change) || (!oneWay && !r.Edit(at[1], at[0], change)) {
			return errors.New("those two have no link")
		}
		return nil
	})
	change = parse()
	return run
}

func setCut(cut bool) func(*args) func(*runner) error {
	return func(a *args) func(*runner) error {
		return onLinks(a, func() func(*engine.Edge) { return func(e *engine.Edge) { e.Cut = cut } })
	}
}

func onStation(act func(w *world.World, i int)) func(*args) func(*runner) error {
	return func(a *args) func(*runner) error {
		return on(a, 1, func(r *runner, at []int) error { act(r.World, at[0]); return nil })
	}
}

var actions = map[string]func(*args) func(*runner) error{
	"cut":    setCut(true),
	"heal":   setCut(false),
	"split":  func(*args) func(*runner) error { return always((*runner).Split) },
	"loss":   parseLoss,
	"speed":  parseSpeed,
	"stall":  parseStall,
	"kill":   parseKill,
	"stop":   onStation((*world.World).Stop),
	"freeze": onStation((*world.World).Freeze),
	"thaw": func(a *args) func(*runner) error {
		var paused bool
		run := on(a, 1, func(r *runner, at []int) error { r.Thaw(at[0], !paused); return nil })
		paused = a.accept("paused")
		return run
	},
	"start": parseStart,
	"scramble": func(a *args) func(*runner) error {
		share, jitter := a.share(), a.duration()
		return always(func(r *runner) { r.Engine.Duplicate, r.Engine.Jitter = share, jitter })
	},
	"move": parseMove,
	"walk": func(a *args) func(*runner) error {
		speed := a.number("a speed", "m/s", 0, 1000)
		return func(r *runner) error {
			if r.Graph.Positioned {
				r.Walk(speed)
			}
			return r.needPositions()
		}
	},
	"send": parseSend,
	"wait": func(a *args) func(*runner) error {
		d := a.duration()
		return always(func(r *runner) { r.Run(d) })
	},
	"mark":   func(*args) func(*runner) error { return always((*runner).mark) },
	"settle": func(*args) func(*runner) error { return (*runner).settle },
	"expect": parseExpect,
}

func (r *runner) mark() {
	r.Mark()
	r.marked = true
}

func (r *runner) settle() error {
	if !r.Settle() {
		return fmt.Errorf("the mesh is not quiet after %v", world.Patience)
	}
	c := r.Cost()
	r.note("routing: %d messages, %d bytes, %d stations, %.2fs; location: %d messages, %d bytes, %d stations, %.2fs",
		c.Routing.Messages, c.Routing.Bytes, c.Routing.Touched, c.Routing.Span().Seconds(),
		c.Location.Messages, c.Location.Bytes, c.Location.Touched, c.Location.Span().Seconds())
	return nil
}

func parseLoss(a *args) func(*runner) error {
	return onLinks(a, func() func(*engine.Edge) {
		share := a.share()
		broadcast, unicast := !a.accept("unicast"), !a.accept("multicast")
		return func(e *engine.Edge) {
			if unicast {
				e.Loss = share
			}
			if broadcast {
				e.BroadcastLoss = share
			}
		}
	})
}

func parseKill(a *args) func(*runner) error {
	if !a.accept("homes") {
		return onStation((*world.World).Kill)(a)
	}
	return on(a, 1, func(r *runner, at []int) error {
		if r.Station(at[0]) == nil {
			return errNotSHAR
		}
		near, top := r.Station(at[0]).Homes()
		for _, home := range append(near, top...) {
			for _, i := range r.Live() {
				if r.ID(i) == home[0] && i != at[0] {
					r.note("%v was a home", home[0])
					r.Kill(i)
				}
			}
		}
		return nil
	})
}

func parseStart(a *args) func(*runner) error {
	var as shar.ID
	run := on(a, 1, func(r *runner, at []int) error {
		id := as
		if id == 0 {
			id = r.Graph.Nodes[at[0]].ID
		}
		r.Start(at[0], id)
		return nil
	})
	if a.accept("as") {
		as = a.id()
	}
	return run
}

func (r *runner) needPositions() error {
	if !r.Graph.Positioned {
		return errors.New("this topology has no positions: use one that has, such as geo:200")
	}
	return nil
}

func parseMove(a *args) func(*runner) error {
	var x, y float64
	n := 1
	if len(a.words) > 1 && strings.EqualFold(a.words[1], "near") {
		a.words, n = slices.Delete(slices.Clone(a.words), 1, 2), 2
	}
	run := on(a, n, func(r *runner, at []int) error {
		if x, y := x, y; r.Graph.Positioned {
			if n == 2 {
				x, y = r.Position(at[1])
			}
			r.Move(at[0], x, y)
		}
		return r.needPositions()
	})
	if n == 1 {
		x, y = a.number("a position", "m", -1e9, 1e9), a.number("a position", "m", -1e9, 1e9)
	}
	return run
}

func parseSend(a *args) func(*runner) error {
	var every time.Duration
	var run func(*runner) error
	if a.accept("random") {
		n := a.whole("a number of flows", 1, maxFlows)
		run = always(func(r *runner) {
			for _, p := range r.Pairs(n) {
				r.flows = append(r.flows, r.Send(p[0], r.ID(p[1]), every))
			}
		})
	} else {
		run = on(a, 2, func(r *runner, at []int) error {
			r.flows = append(r.flows, r.Send(at[0], r.ID(at[1]), every))
			return nil
		})
	}
	if len(a.words) > 0 {
		every = time.Duration(float64(time.Second) / a.number("a rate", "/s", 0.01, maxRate))
	}
	return run
}

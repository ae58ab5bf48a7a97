package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// checkedPairs is how many pairs "expect delivered" tries, at most.
const checkedPairs = 400

var errNotSHAR = errors.New("that needs a running station of the protocol shar")

func parseExpect(a *args) func(*runner) error {
	what := strings.ToLower(a.word("what to expect"))
	if parse := expectations[what]; parse != nil {
		return parse(a)
	}
	m, ok := measures[what]
	if !ok {
		a.fail("%q cannot be expected: use one of %s", what, known(expectations, measures))
		return nil
	}
	check := parseComparison(a, what, m.unit)
	return func(r *runner) error { return check(r, m.of(r)) }
}

// parseComparison reads an operator and a value, and returns the check of a measure.
func parseComparison(a *args, what, unit string) func(*runner, float64) error {
	op := a.word("a comparison")
	holds := map[string]func(got, want float64) bool{
		"<": func(g, w float64) bool { return g < w }, "<=": func(g, w float64) bool { return g <= w },
		">": func(g, w float64) bool { return g > w }, ">=": func(g, w float64) bool { return g >= w },
		"=": func(g, w float64) bool { return g == w },
	}[op]
	if holds == nil {
		a.fail("%q is not a comparison: use <, <=, =, >= or >", op)
	}
	var want float64
	switch unit {
	case "s":
		want = a.duration().Seconds()
	case "%":
		want = 100 * a.share()
	default:
		want = a.number("a count", "", 0, 1e18)
	}
	return func(r *runner, got float64) error {
		text := fmt.Sprintf("%.6g%s", got, unit)
		if math.IsInf(got, 1) {
			text = "never reached"
		}
		if !holds(got, want) {
			return errors.New("it is " + text)
		}
		r.note("%s is %s", what, text)
		return nil
	}
}

// outcome stops the flows, and sums up their packets since the mark.
func (r *runner) outcome() world.Outcome {
	r.StopFlows()
	return world.Sum(r.flows, r.Cost().Since)
}

func (r *runner) total(c tally.Counter) (n float64) {
	for i := range r.Len() {
		if s := r.Station(i); s != nil {
			n += float64(s.Totals()[c])
		}
	}
	return n
}

func (r *runner) largest(of func(world.Sizes) int) (n float64) {
	for _, s := range r.Sizes() {
		n = max(n, float64(of(s)))
	}
	return n
}

var measures = map[string]struct {
	unit string
	of   func(*runner) float64
}{
	"delivery": {"%", func(r *runner) float64 {
		if o := r.outcome(); o.Sent > 0 {
			return 100 * o.Delivery()
		}
		return 0
	}},
	"gap":               {"s", func(r *runner) float64 { return r.outcome().Gap.Seconds() }},
	"lost":              {"s", func(r *runner) float64 { return r.outcome().Lost.Seconds() }},
	"doubled":           {"", func(r *runner) float64 { return float64(r.outcome().Doubled) }},
	"ready":             {"s", (*runner).ready},
	"quiet":             {"s", (*runner).quiet},
	"stretch":           {"", (*runner).stretch},
	"traffic":           {"", (*runner).traffic},
	"messages":          {"", func(r *runner) float64 { return float64(r.Cost().Routing.Messages) }},
	"changes":           {"", func(r *runner) float64 { return float64(r.Cost().Changes) }},
	"touched":           {"", func(r *runner) float64 { return float64(r.Cost().Routing.Touched) }},
	"repair":            {"s", func(r *runner) float64 { return r.Cost().Routing.Span().Seconds() }},
	"location-messages": {"", func(r *runner) float64 { return float64(r.Cost().Location.Messages) }},
	"location-touched":  {"", func(r *runner) float64 { return float64(r.Cost().Location.Touched) }},
	"frames":            {"", func(r *runner) float64 { return float64(r.Cost().Frames) }},
	"routes":            {"", func(r *runner) float64 { return r.largest(func(s world.Sizes) int { return s.Routes }) }},
	"records":           {"", func(r *runner) float64 { return r.largest(func(s world.Sizes) int { return s.Records }) }},
	"lookups":           {"", func(r *runner) float64 { return r.total(tally.Lookups) }},
	"circling":          {"", func(r *runner) float64 { return r.total(tally.Circled) }},
	"closed":            {"", func(r *runner) float64 { return r.total(tally.LinksClosed) }},
	"top-copies": {"", func(r *runner) float64 {
		if !r.isSHAR() {
			return 0
		}
		n, _ := r.FewestCopies()
		return float64(n)
	}},
	"name-warnings": {"", func(r *runner) (n float64) {
		for _, i := range r.Live() {
			if r.NameWarning(i) != "" {
				n++
			}
		}
		return n
	}},
	"twins": {"", func(r *runner) (n float64) {
		for _, i := range r.Live() {
			if s := r.Station(i); s != nil {
				if clash, _ := s.DuplicateID(); clash {
					n++
				}
			}
		}
		return n
	}},
}

func (r *runner) isSHAR() bool {
	live := r.Live()
	return len(live) == 0 || r.Station(live[0]) != nil
}

func checksSHAR(check func(*world.World) error) func(*args) func(*runner) error {
	return func(*args) func(*runner) error {
		return func(r *runner) error {
			if !r.isSHAR() {
				return errNotSHAR
			}
			return check(r.World)
		}
	}
}

var expectations = map[string]func(*args) func(*runner) error{
	"oracle": checksSHAR((*world.World).CheckOracle),
	"copies": checksSHAR((*world.World).CheckCopies),
	"delivered": func(*args) func(*runner) error {
		return func(r *runner) error {
			if r.isSHAR() {
				if err := r.CheckRoutes(); err != nil {
					return err
				}
			}
			return r.CheckDelivery(checkedPairs)
		}
	},
	"reachable":   func(a *args) func(*runner) error { return parseReach(a, true) },
	"unreachable": func(a *args) func(*runner) error { return parseReach(a, false) },
	"hid":         describes(func(s *station.Station) []string { return []string{s.HID().String()} }),
	"members": describes(func(s *station.Station) (list []string) {
		for _, c := range s.Place().Members {
			list = append(list, fmt.Sprintf("(%d,%v)", c.Level, c.Head))
		}
		return list
	}),
	"pairs": describes(func(s *station.Station) (list []string) {
		for _, p := range s.Place().Pairs {
			list = append(list, fmt.Sprintf("(%d,%v,%v)", p.Cluster.Level, p.Cluster.Head, p.Subcluster.ID))
		}
		return list
	}),
	"path":           parsePath,
	"airtime":        parseAirtime,
	"touched-beyond": parseTouchedBeyond,
}

// describes makes an expectation that lists words about one station, in any order.
func describes(of func(*station.Station) []string) func(*args) func(*runner) error {
	return func(a *args) func(*runner) error {
		var want []string
		run := on(a, 1, func(r *runner, at []int) error {
			if r.Station(at[0]) == nil {
				return errNotSHAR
			}
			if got := slices.Sorted(slices.Values(of(r.Station(at[0])))); !slices.Equal(got, want) {
				return fmt.Errorf("it has %s", strings.Join(got, " "))
			}
			return nil
		})
		want = slices.Sorted(slices.Values(append([]string{a.word("what it should have")}, a.words...)))
		a.words = nil
		return run
	}
}

// parseReach sends one packet, which must arrive, or must come back as an error.
func parseReach(a *args, arrive bool) func(*runner) error {
	within := 3 * time.Second
	run := on(a, 2, func(r *runner, at []int) error {
		p := &r.Send(at[0], r.ID(at[1]), 0).Packets[0]
		for p.ArrivedAt == 0 && p.BouncedAt == 0 && r.Engine.Now() < p.SentAt+within && !r.Interrupted() {
			r.Run(10 * time.Millisecond)
		}
		switch took := max(p.ArrivedAt, p.BouncedAt) - p.SentAt; {
		case took < 0 || took > within:
			return fmt.Errorf("the packet neither arrived nor came back within %v", within)
		case p.ArrivedAt != 0 && !arrive:
			return errors.New("the packet arrived")
		case p.ArrivedAt == 0 && arrive:
			return errors.New("the packet came back as unreachable")
		default:
			r.note("after %.3fs", took.Seconds())
			return nil
		}
	})
	if a.accept("within") {
		within = a.duration()
	}
	return run
}

func parsePath(a *args) func(*runner) error {
	return on(a, max(len(a.words), 2), func(r *runner, want []int) error {
		if r.Station(want[0]) == nil {
			return errNotSHAR
		}
		got := r.Trace(want[0], want[len(want)-1])
		if slices.Equal(got, want) {
			return nil
		}
		ids := make([]shar.ID, len(got))
		for i, place := range got {
			ids[i] = r.ID(place)
		}
		return fmt.Errorf("the path is %v", ids)
	})
}

// Package scenario reads and runs scripts of what happens to a simulated mesh.
// docs/simulator.md describes the language.
package scenario

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/text/textfile"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Limits on a script.
const (
	maxBytes = 4 << 20
	maxWait  = 48 * time.Hour
	maxRate  = 1000
	maxFlows = 10_000
)

// Script is a parsed scenario. The settings are zero where it names none.
type Script struct {
	Topology string
	Graph    *topology.Graph // from its link and station lines
	Fanout   int
	Seed     uint64
	Eager    bool
	Lossless bool

	Radio, NoDriverStats    bool
	Mbps                    float64
	Delay, CPU              time.Duration
	Cores                   int
	Queue, LooksLike, Names string

	// AsksReady says that the script needs Start.Ready.
	AsksReady bool
	// Start is how long the cold start took, or world.Never. Set it before Run.
	Start Start

	steps []step
	index map[shar.ID]int
}

// Start is the times from a cold start until pairs answered, and to its last message.
type Start struct{ Ready, Quiet time.Duration }

type step struct {
	line int
	text string
	// names are the stations that the step names, checked before anything runs.
	names []string
	run   func(*runner) error
}

// Load reads a script from a file.
func Load(path string) (*Script, error) {
	text, err := textfile.Read(path, maxBytes)
	if err != nil {
		return nil, err
	}
	s, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// Parse reads a script.
func Parse(text string) (*Script, error) {
	s := &Script{}
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		a := &args{words: words[1:]}
		verb := strings.ToLower(words[0])
		var run func(*runner) error
		switch set, act := settings[verb], actions[verb]; {
		case set != nil && len(s.steps) > 0:
			a.fail("%s sets the mesh up, so it must come before the first event", verb)
		case set != nil:
			set(s, a)
		case act != nil:
			run = act(a)
		default:
			a.fail("%q is not a word of the language: use one of %s", words[0], known(settings, actions))
		}
		if len(a.words) > 0 {
			a.fail("%q is one word too many", a.words[0])
		}
		if a.err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, a.err)
		}
		if run != nil {
			s.AsksReady = s.AsksReady || verb == "expect" && strings.EqualFold(words[1], "ready")
			s.steps = append(s.steps, step{i + 1, strings.Join(words, " "), a.names, run})
		}
	}
	if s.Topology != "" && s.Graph != nil {
		return nil, errors.New("it has both a topology line and link lines: keep one kind")
	}
	return s, nil
}

func known[A, B any](a map[string]A, b map[string]B) string {
	var words []string
	for w := range a {
		words = append(words, w)
	}
	for w := range b {
		words = append(words, w)
	}
	slices.Sort(words)
	return strings.Join(words, ", ")
}

var settings = map[string]func(*Script, *args){
	"topology": func(s *Script, a *args) {
		s.Topology = strings.Join(append([]string{a.word("a topology")}, a.words...), " ")
		a.words = nil
	},
	"fanout":          func(s *Script, a *args) { s.Fanout = a.whole("a fanout", 2, 1<<16) },
	"seed":            func(s *Script, a *args) { s.Seed = uint64(a.whole("a seed", 1, math.MaxInt32)) },
	"eager":           func(s *Script, _ *args) { s.Eager = true },
	"lossless":        func(s *Script, _ *args) { s.Lossless = true },
	"radio":           func(s *Script, _ *args) { s.Radio = true },
	"rate":            func(s *Script, a *args) { s.Mbps = a.rate() },
	"delay":           func(s *Script, a *args) { s.Delay = a.duration() },
	"queue":           func(s *Script, a *args) { s.Queue = a.oneOf("a queue", "fq", "fifo") },
	"looks-like":      func(s *Script, a *args) { s.LooksLike = a.oneOf("a look", "wifi", "cable") },
	"no-driver-stats": func(s *Script, _ *args) { s.NoDriverStats = true },
	"names":           func(s *Script, a *args) { s.Names = a.oneOf("a kind of names", "none", "unique", "same") },
	"cpu":             func(s *Script, a *args) { s.CPU = a.duration() },
	"cores":           func(s *Script, a *args) { s.Cores = a.whole("a number of cores", 1, 1<<16) },
	"station":         func(s *Script, a *args) { s.place(a.id()) },
	"link": func(s *Script, a *args) {
		l := topology.Link{A: s.place(a.id()), B: s.place(a.id())}
		if len(a.words) > 0 {
			l.CostAB = a.number("a cost", "", 0.1, 1000)
		}
		if l.CostBA = l.CostAB; len(a.words) > 0 {
			l.CostBA = a.number("a cost", "", 0.1, 1000)
		}
		if l.A == l.B {
			a.fail("a link needs two different stations")
		}
		s.Graph.Links = append(s.Graph.Links, l)
	},
	"line": func(s *Script, a *args) {
		for at := s.place(a.id()); len(a.words) > 0 && a.err == nil; {
			next := s.place(a.id())
			if next == at {
				a.fail("a link needs two different stations")
			}
			s.Graph.Links, at = append(s.Graph.Links, topology.Link{A: at, B: next}), next
		}
	},
}

func (s *Script) place(id shar.ID) int {
	if s.Graph == nil {
		s.Graph, s.index = &topology.Graph{}, map[shar.ID]int{}
	}
	i, ok := s.index[id]
	if !ok {
		i, s.index[id] = len(s.Graph.Nodes), len(s.Graph.Nodes)
		s.Graph.Nodes = append(s.Graph.Nodes, topology.Node{ID: id, Name: id.String()})
	}
	return i
}

// args are the words of a line after its first. The first mistake sticks.
type args struct {
	words []string
	names []string
	err   error
}

func (a *args) fail(format string, v ...any) {
	if a.err == nil {
		a.err = fmt.Errorf(format, v...)
	}
}

func (a *args) word(what string) string {
	if len(a.words) == 0 {
		a.fail("%s is missing", what)
		return ""
	}
	w := a.words[0]
	a.words = a.words[1:]
	return w
}

// accept takes the next word if it is the given one.
func (a *args) accept(word string) bool {
	ok := len(a.words) > 0 && strings.EqualFold(a.words[0], word)
	if ok {
		a.words = a.words[1:]
	}
	return ok
}

func (a *args) station() string {
	name := a.word("a station")
	a.names = append(a.names, name)
	return name
}

func (a *args) id() shar.ID {
	id, err := shar.ParseID(a.word("an ID"))
	if err != nil {
		a.fail("%w", err)
	}
	return id
}

func (a *args) number(what, unit string, least, most float64) float64 {
	w := a.word(what)
	n, err := strconv.ParseFloat(strings.TrimSuffix(w, unit), 64)
	if err != nil || !(n >= least && n <= most) {
		a.fail("%q is not %s: use a number from %v%s to %v%s", w, what, least, unit, most, unit)
		return least
	}
	return n
}

func (a *args) whole(what string, least, most int) int {
	w := a.word(what)
	n, err := strconv.Atoi(w)
	if err != nil || n < least || n > most {
		a.fail("%q is not %s: use a whole number from %d to %d", w, what, least, most)
	}
	return n
}

func (a *args) share() float64 {
	if len(a.words) > 0 && !strings.HasSuffix(a.words[0], "%") {
		a.fail("%q needs a percent sign, as in 20%%", a.words[0])
	}
	return a.number("a share", "%", 0, 100) / 100
}

func (a *args) duration() time.Duration {
	w := a.word("a time")
	d, err := time.ParseDuration(w)
	if err != nil || d < 0 || d > maxWait {
		a.fail("%q is not a time: use one such as 500ms, 30s or 2h, up to %v", w, maxWait)
	}
	return d
}

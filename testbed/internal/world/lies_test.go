package world

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/topology"
)

var (
	liesFrom  = flag.Uint64("lies.from", 1, "the first seed of TestLies")
	liesSeeds = flag.Uint64("lies.seeds", 100, "how many seeds TestLies runs")
	liesKinds = flag.String("lies.kinds", "", "tell only lies whose kind matches this `regexp`, such as routing, location/lost, data or hello")
)

const (
	liesPerSeed = 16
	wholeWithin = time.Minute
	// stormFrames ends a run that would otherwise take hours. A sound one sends under a tenth of it.
	stormFrames = 1_000_000
)

// One member tells well-formed lies, and leaves. A minute later the mesh must be as if
// it had told none.
func TestLies(t *testing.T) {
	chosen, err := regexp.Compile(*liesKinds)
	if err != nil {
		t.Fatalf("-lies.kinds: %v", err)
	}
	kinds := slices.DeleteFunc(kindsOfLie(), func(k kindOfLie) bool { return !chosen.MatchString(k.name) })
	if len(kinds) == 0 {
		t.Fatalf("-lies.kinds matches none of %v", kindsOfLie())
	}
	all := everyLie()
	for seed := *liesFrom; seed < *liesFrom+*liesSeeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			if t.Parallel(); testing.Short() && seed >= *liesFrom+10 {
				t.Skip("-short is for the race detector, and ten seeds run the same code")
			}
			try := func(told []int) verdict { return tryLies(t.Context(), seed, kinds, told) }
			if v := try(all); v.class != "" {
				v = shrink(all, v, try)
				t.Errorf("%s: %s\n%s\nreplay: go test ./testbed/internal/world -run TestLies -lies.from %d -lies.seeds 1 -lies.kinds '%s'",
					v.class, v.detail, strings.Join(v.story, "\n"), seed, *liesKinds)
			}
		})
	}
}

// everyLie numbers all the lies of one seed.
func everyLie() []int {
	all := make([]int, liesPerSeed)
	for i := range all {
		all[i] = i
	}
	return all
}

// verdict is the outcome of one run. Its class is "" if the mesh is whole.
type verdict struct {
	class, detail string
	story         []string
}

// shrink drops runs of lies, ever shorter, until the failure needs each that is left.
func shrink(told []int, v verdict, try func([]int) verdict) verdict {
	for size := len(told) / 2; size > 0; {
		before := len(told)
		for at := 0; at < len(told); {
			fewer := slices.Delete(slices.Clone(told), at, min(at+size, len(told)))
			if again := try(fewer); again.class == v.class {
				told, v = fewer, again
			} else {
				at += size
			}
		}
		if size > 1 || len(told) == before {
			size /= 2
		}
	}
	return v
}

// trial is a mesh with a liar in it.
type trial struct {
	*mesh
	liar      int
	mode      string
	overheard []overhearing // by place
	closings  []closings    // by place
}

func newTrial(ctx context.Context, seed uint64, r *rand.Rand) (tr *trial, title string) {
	n := 5 + r.IntN(6)
	spec := oneOf(r, fmt.Sprintf("geo:%d,3", n), fmt.Sprintf("geo:%d,4", n), fmt.Sprint("ring:", n), fmt.Sprint("tree:", n), fmt.Sprintf("grid:%dx2", n/2+1))
	if r.IntN(32) == 0 {
		spec = fmt.Sprint("clique:", smallCrowd+2)
	}
	g, fanout := must(topology.Load(spec, seed)), 2+r.IntN(3)
	if len(g.Nodes) < 4 {
		spec, g = "line:5", must(topology.Load("line:5", seed))
	}
	var ids []shar.ID
	for i, id := range r.Perm(2 * len(g.Nodes))[:len(g.Nodes)] {
		g.Nodes[i].ID = shar.ID(id + 1)
		ids = append(ids, g.Nodes[i].ID)
	}
	tr = &trial{
		mesh: &mesh{configs: map[int]station.Config{}}, liar: r.IntN(len(ids)), mode: oneOf(r, "open", "key", "authority"),
		overheard: make([]overhearing, len(ids)), closings: make([]closings, len(ids)),
	}
	tr.World = New(ctx, Config{Graph: g, Fanout: fanout, Seed: seed, Lossless: true, Protocol: SHAR(fanout, func(place int, cfg *station.Config) {
		switch tr.mode {
		case "key":
			withKey(place, cfg)
		case "authority":
			cfg.Credentials = credentials(cfg.ID, cfg.ID)
		}
		tr.configs[place] = *cfg
		cfg.Host, cfg.Log = tr.overheard[place].on(cfg.Host), slog.New(&tr.closings[place])
	})})
	return tr, fmt.Sprintf("%s with the IDs %v, fanout %d, trust %s; the liar is %v", spec, ids, fanout, tr.mode, ids[tr.liar])
}

// tryLies draws a seed's mesh and all its lies, and tells some of them. The rest of the run
// is the same whichever those are.
func tryLies(ctx context.Context, seed uint64, kinds []kindOfLie, told []int) (v verdict) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r := rand.New(rand.NewPCG(seed, 15))
	tr, title := newTrial(ctx, seed, r)
	v.story = []string{title}
	defer func() {
		if p := recover(); p != nil {
			v.class, v.detail = "panic", fmt.Sprintf("%v\n%s", p, debug.Stack())
		}
	}()
	steps := 0
	tr.Progress = func(time.Duration) {
		if steps++; steps%16 == 0 && tr.Cost().Frames > stormFrames {
			cancel()
		}
	}
	tr.StartAll()
	tr.Run(10 * time.Second)

	// Honest traffic gives the liar sessions to lie about, and packets to repeat.
	var flows []*Flow
	for range 3 {
		pair := r.Perm(tr.Len())
		pair = slices.DeleteFunc(pair, func(place int) bool { return place == tr.liar })
		flows = append(flows, tr.Send(pair[0], tr.ID(pair[1]), 500*time.Millisecond))
	}
	l := newLiar(tr, r)
	lies, forgedHello := make([]lie, liesPerSeed), false
	for i := range lies {
		lies[i] = l.draw(kinds)
	}
	for i, lie := range lies {
		if slices.Contains(told, i) {
			v.story = append(v.story, fmt.Sprintf("at %v, %s", (tr.Engine.Now()-engine.Start).Round(time.Millisecond), lie.text))
			forgedHello = forgedHello || strings.HasPrefix(lie.text, "hello")
			lie.tell()
		}
		tr.Run(oneOf(r, time.Millisecond, 50*time.Millisecond, 400*time.Millisecond, 2*time.Second))
	}
	v.story = append(v.story, tr.leave(r.IntN(2) == 0))
	if v.class, v.detail = tr.judge(flows); v.class == "" && forgedHello {
		v.class, v.detail = tr.judgeAfterFade()
	}
	if tr.Interrupted() {
		v.class, v.detail = "storm", fmt.Sprintf("over %d frames were sent", stormFrames)
	}
	return v
}

func (tr *trial) leave(cleanly bool) (how string) {
	if how = "it is"; tr.mode == "authority" {
		how = "it is revoked and"
		revocation := authority.Revoke(theAuthority, authority.Key(signingKey(tr.ID(tr.liar))[32:]))
		// At each neighbour, since the liar may be all that joins them.
		for _, e := range tr.Engine.Port(tr.liar).Edges() {
			tr.do(e.To, func(s *station.Station, now time.Duration) { must(0, s.Revoke(now, revocation)) })
		}
	}
	if cleanly {
		tr.Stop(tr.liar)
		return how + " stopped"
	}
	tr.Kill(tr.liar)
	return how + " killed"
}

// judge starts when the liar has left.
func (tr *trial) judge(flows []*Flow) (class, detail string) {
	left := tr.Engine.Now()
	tr.StopFlows()
	tr.Run(left + wholeWithin - tr.Engine.Now())
	tr.Mark()
	routes, delivery := tr.CheckRoutes(), tr.checkPairs()
	// Those packets have caused lookups, but no routing.
	routing := tr.Cost().Routing.Messages
	tr.Mark()
	tr.Run(calm)
	routing += tr.Cost().Routing.Messages
	switch closed, location := tr.honestClosing(), tr.Cost().Location.Messages; {
	case closed != "":
		return "honest link closed", closed
	case routing > 0:
		return "not quiet", fmt.Sprintf("%d routing messages after the minute", routing)
	case routes != nil:
		return "dead route", routes.Error()
	case delivery != nil:
		return "undelivered", delivery.Error()
	case location > 0:
		return "not quiet", fmt.Sprintf("%d location messages after the minute", location)
	case slices.ContainsFunc(flows, func(f *Flow) bool { return slices.ContainsFunc(f.Packets, func(p Packet) bool { return p.Doubled }) }):
		return "doubled", "a packet was delivered twice"
	}
	return "", ""
}

// judgeAfterFade closes every link, since a working link needs no hellos. Traffic has the
// fade noticed at once, so that it can end before the neighbours forget each other.
func (tr *trial) judgeAfterFade() (class, detail string) {
	links := tr.Links()
	tr.EditAll(func(_ int, e *engine.Edge) { e.Cut = true })
	for _, l := range links {
		tr.Send(l[0], tr.ID(l[1]), 0)
		tr.Send(l[1], tr.ID(l[0]), 0)
	}
	tr.Run(15 * time.Second)
	tr.EditAll(func(_ int, e *engine.Edge) { e.Cut = false })
	tr.Run(wholeWithin)
	if err := tr.checkPairs(); err != nil {
		return "undelivered after a fade", err.Error()
	}
	return "", ""
}

func (tr *trial) checkPairs() error {
	if s := tr.Sample(tr.Pairs(tr.Len() * tr.Len())); len(s.Missed) > 0 {
		return fmt.Errorf("%d of %d pairs, such as from %v to %v", len(s.Missed), len(s.Flows), tr.ID(s.Missed[0].From), s.Missed[0].dst)
	}
	return nil
}

// honestClosing describes a link that was reset or closed, other than one of the liar's.
func (tr *trial) honestClosing() string {
	for _, place := range tr.Live() {
		if uint64(len(tr.closings[place])) != tr.Station(place).Count(tally.LinksClosed) {
			panic("the log no longer says 'link closed' for each closed link")
		}
		for _, c := range tr.closings[place] {
			if c["node"] != tr.ID(tr.liar).String() {
				return fmt.Sprintf("%v closed its link to %s: %s", tr.ID(place), c["node"], c["reason"])
			}
		}
	}
	return ""
}

// closings is a log that keeps the attributes of each closed link.
type closings []map[string]string

func (*closings) Enabled(context.Context, slog.Level) bool { return true }
func (c *closings) WithAttrs([]slog.Attr) slog.Handler     { return c }
func (c *closings) WithGroup(string) slog.Handler          { return c }

func (c *closings) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "link closed" {
		attrs := map[string]string{}
		r.Attrs(func(a slog.Attr) bool { attrs[a.Key] = a.Value.String(); return true })
		*c = append(*c, attrs)
	}
	return nil
}

// firstKinds is how many kinds of lie these seeds drew from.
const firstKinds = 28

func TestLiesThatOnceOutlastedTheLiar(t *testing.T) {
	for seed, lie := range map[uint64]string{
		3892: "one of the last versions, mirrored to two homes that mirror each other",
		1609: "a hello that promises the next in weeks, and a forged chain of heads",
		1750: "such a hello, and a forged version of a subcluster",
	} {
		if v := tryLies(t.Context(), seed, kindsOfLie()[:firstKinds], everyLie()); v.class != "" {
			t.Errorf("%s: %s: %s", lie, v.class, v.detail)
		}
	}
}

package pathfind

import (
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
)

// Paths grow with a mesh's diameter, and a station holds those of all its neighbours. So beyond
// horizon hops a path may be abridged: it keeps only the stations that outrank, by a hash, all
// those between them and the horizon. That is the logarithm of its length. The highest station
// on any loop is among them, and so finds itself (Nivasch's stack).
//
// The links between two that are kept become a summary: a fragment with a digest of their
// versions. All who abridge the same links make the same summary, so one piece of news kills
// it everywhere. A summary never changes. It dies when one of its links does or changes its cost.
const horizon = 8

// maxAbridged bounds the work that a neighbour can ask for. Stations further along a path abridge
// it first, so one of more fragments is left whole.
const maxAbridged = 64

// The versions of a summary.
const alive, outdated = 0, 1

// A digest is a sum over its links, whose low bits count them.
const digestStep = 1 << 12

// hops returns the number of links that a fragment stands for.
func (fr Fragment) hops() int { return max(int(fr.Digest%digestStep), 1) }

// summary is one that this station has made, of the fragments after start and up to end.
type summary struct {
	node, start, end Path
	sum              uint32
}

type step struct {
	parent Path
	frag   int32
}

// SetAbridging says whether Abridge does anything. A station that knows nothing of summaries
// takes them for links, so they are for meshes that have none.
func (f *Finder) SetAbridging(on bool) {
	if f.abridging != on {
		f.abridging = on
		f.epoch++
	}
}

// Abridge returns a short form of a usable path, with the same cost, and holds it until Untag.
// It is the same for as long as it is held and the Epoch stays. With keepLast, the last link is
// never part of a summary.
func (f *Finder) Abridge(p Path, keepLast bool) Path {
	f.refresh()
	var room [24]Path
	far, start := room[:0], p
	for ; f.abridging && f.node(p).hops <= maxAbridged && f.node(start).hops > horizon; start = f.node(start).parent {
		far = append(far, start)
	}
	short, highest := start, rank(f.last(start).To)
	f.Hold(short)
	for i, at := range slices.Backward(far) {
		if r := rank(f.last(at).To); r >= highest {
			highest = r
		} else if i > 0 && (i > 1 || !keepLast) && f.Cost(far[i-1])-f.Cost(start) <= MaxCost {
			continue
		}
		next := f.follow(short, start, at)
		f.Untag(short)
		short, start = next, at
	}
	return short
}

func rank(s shar.Station) uint64 { return rendezvous.Mix(uint64(s.ID)<<32 | uint64(s.Life)) }

// follow returns and holds a path with one more fragment, which stands for those after start and up to end.
func (f *Finder) follow(short, start, end Path) Path {
	n := f.node(end)
	if n.parent == short {
		f.Hold(end)
		return end
	}
	frag, made := n.frag, summary{start: start, end: end}
	if n.parent != start {
		made.sum = f.sum(made)
		frag = f.summarise(Fragment{
			From: f.last(start).To, To: f.last(end).To, Version: alive, Cost: f.Cost(end) - f.Cost(start), Digest: made.sum,
		})
	}
	if p, ok := f.abridged[step{short, frag}]; ok {
		f.Hold(p)
		return p
	}
	made.node = f.grow(short, frag, Link(n.link))
	f.node(made.node).abridged = true
	if f.abridged == nil {
		f.abridged = map[step]Path{}
	}
	if f.abridged[step{short, frag}] = made.node; n.parent != start {
		f.Hold(made.node)
		f.Hold(end)
		f.summaries = append(f.summaries, made)
	}
	return made.node
}

func (f *Finder) sum(s summary) (sum uint32) {
	for p := s.end; p != s.start; p = f.node(p).parent {
		fr := f.last(p)
		if fr.Digest != 0 && fr.Version == alive {
			sum += fr.Digest
		} else {
			sum += uint32(rendezvous.Mix(rank(fr.To)+uint64(fr.Version)<<32+uint64(fr.Cost)))*digestStep + 1
		}
	}
	return sum
}

// summarise stores a summary. Its links are alive, so anything else that has been said under its
// digest is a lie or an accident, and it takes the next.
func (f *Finder) summarise(fr Fragment) int32 {
	for ; ; fr.Digest += digestStep {
		switch i := f.store.find(fr); {
		case fr.Digest == 0:
		case i == 0:
			return f.store.add(fr)
		case f.store.at(i).Fragment == fr:
			return i
		}
	}
}

// outdate kills the summaries whose links have changed. They may be part of others.
func (f *Finder) outdate() {
	for again := true; again; {
		again = false
		for _, s := range f.summaries {
			if fr := *f.last(s.node); fr.Version == alive && f.sum(s) != s.sum {
				fr.Version, fr.Cost, again = outdated, Gone, true
				f.learn(fr, -1, false)
			}
		}
	}
}

// dropSummaries lets go of those that no path needs. Later ones may follow earlier ones.
func (f *Finder) dropSummaries() {
	for i, s := range slices.Backward(f.summaries) {
		if f.node(s.node).refs == 1 {
			f.Untag(s.node)
			f.Untag(s.end)
			f.summaries = slices.Delete(f.summaries, i, i+1)
		}
	}
}

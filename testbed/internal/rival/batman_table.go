package rival

import (
	"math/bits"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
)

// originTable rates the way to each originator through each neighbour. Every link
// carries every originator's message each second, so a large simulation spends its
// time waiting for this table's memory. It is flat, and a message reads little of it.
type originTable struct {
	index   []indexEntry // open addressing, at most half full
	origins []originator // by number, in the order first heard of
	links   []batmanLink
	byPlace map[int]int32

	numbers []int32 // lookUp's result
	fetched uint16  // keeps lookUp's early reads from being compiled away
}

type indexEntry struct {
	id     shar.ID // 0 if the entry is free
	number int32
}

const noRouter = -1

type originator struct {
	seen    uint64
	heardAt time.Duration
	router  int32 // a link, or noRouter
	seq     uint16
	// round counts the messages that were news, and raters the ratings ever begun.
	round, raters uint16
	ttl, tq       byte // tq is the router's average
	known         bool
	neighbor      bool // it has been heard directly
}

// rating has the last ten values of TQ through one neighbour, a byte each, the newest
// lowest. News that came through another neighbour adds a 0, which is done only when
// the rating is next read.
type rating struct {
	at     time.Duration // 0 if there is no rating
	newer  uint64
	older  uint16
	round  uint16
	ranked uint16 // of equal ratings, the first begun wins
}

func (r *rating) push(tq byte) {
	r.newer, r.older = r.newer<<8|uint64(tq), r.older<<8|uint16(r.newer>>56)
}

func (r *rating) catchUp(round uint16) {
	shift := 8 * min(uint(round-r.round), 10)
	r.newer, r.older, r.round = r.newer<<shift, r.older<<shift|uint16(r.newer>>(64-min(shift, 64))<<(max(shift, 64)-64)), round
}

// average is that of the values that are not 0.
func (r *rating) average() byte {
	const lowBytes, lowBits = 0x00ff00ff00ff00ff, 0x7f7f7f7f7f7f7f7f
	notZero := func(x uint64) int { return bits.OnesCount64((x&lowBits + lowBits | x) &^ lowBits) }
	pairs := r.newer&lowBytes + r.newer>>8&lowBytes + uint64(r.older&0xff+r.older>>8)
	return byte(uint32(pairs*0x0001000100010001>>48) / uint32(max(notZero(r.newer)+notZero(uint64(r.older)), 1)))
}

func (l *batmanLink) rated(number int32) bool {
	return int(number) < len(l.ratings) && l.ratings[number].at != 0
}

func (t *originTable) link(place int) int32 {
	i, ok := t.byPlace[place]
	if !ok {
		if t.byPlace == nil {
			t.byPlace = map[int]int32{}
		}
		i, t.links = int32(len(t.links)), append(t.links, batmanLink{place: place})
		t.byPlace[place] = i
	}
	return i
}

func (t *originTable) home(id shar.ID) int {
	return int(uint32(id) * 0x9e3779b1 >> (32 - bits.TrailingZeros(uint(len(t.index)))))
}

// entry returns an ID's entry, or the free one that it would take.
func (t *originTable) entry(id shar.ID) *indexEntry {
	for i := t.home(id); ; i = (i + 1) & (len(t.index) - 1) {
		if e := &t.index[i]; e.id == id || e.id == 0 {
			return e
		}
	}
}

// lookUp numbers the originators of some messages, and makes room for a link's ratings of them. It
// reads all that the messages will need in short loops, so that the processor waits
// for many cache misses at once.
func (t *originTable) lookUp(messages []ogm, link *batmanLink) []int32 {
	for len(t.index) < 2*(len(t.origins)+len(messages)) {
		old := t.index
		t.index = make([]indexEntry, max(2*len(old), 16))
		for _, e := range old {
			if e.id != 0 {
				*t.entry(e.id) = e
			}
		}
	}
	var fetched uint16
	for i := range messages {
		fetched += uint16(t.index[t.home(messages[i].origin)].id)
	}
	t.numbers = t.numbers[:0]
	for i := range messages {
		id := messages[i].origin
		e := t.entry(id)
		if e.id == 0 {
			*e, t.origins = indexEntry{id, int32(len(t.origins))}, append(t.origins, originator{})
		}
		t.numbers = append(t.numbers, e.number)
	}
	if n := len(t.origins); len(messages) > 0 && len(link.ratings) < n {
		link.ratings = slices.Grow(link.ratings, n-len(link.ratings))[:n]
	}
	for _, n := range t.numbers {
		fetched += t.origins[n].seq + link.ratings[n].round + uint16(link.ratings[n].at)
	}
	for i, n := range t.numbers {
		if o := &t.origins[n]; o.seq != messages[i].seq && o.known && o.router != noRouter {
			r := &t.links[o.router].ratings[n]
			fetched += r.round + uint16(r.newer)
		}
	}
	t.fetched = fetched
	return t.numbers
}

// router returns the link that leads to an ID, or nil.
func (t *originTable) router(id shar.ID) *batmanLink {
	if len(t.index) > 0 {
		if e := t.entry(id); e.id != 0 && t.origins[e.number].known && t.origins[e.number].router != noRouter {
			return &t.links[t.origins[e.number].router]
		}
	}
	return nil
}

// rate adds a value to a link's rating, and makes it the router if it is now better.
func (t *originTable) rate(now time.Duration, number, via int32, tq byte, duplicate bool) {
	o, r := &t.origins[number], &t.links[via].ratings[number]
	if r.at == 0 {
		r.ranked, o.raters = o.raters, o.raters+1
	}
	r.catchUp(o.round)
	r.push(tq)
	if r.at = now; !duplicate {
		o.round++
		if r.round = o.round; o.router != noRouter && o.router != via {
			router := &t.links[o.router].ratings[number]
			router.catchUp(o.round)
			o.tq = router.average()
		}
	}
	if average := r.average(); o.router == noRouter || o.router == via || average > o.tq {
		o.router, o.tq = via, average
	}
}

// purge forgets the ratings and originators that have long been silent.
func (t *originTable) purge(now time.Duration) {
	if now <= purgeAfter {
		return
	}
	var shaken []int
	for _, l := range t.links {
		for n := range l.ratings {
			if r := &l.ratings[n]; r.at != 0 && now-r.at > purgeAfter {
				*r, shaken = rating{}, append(shaken, n)
			}
		}
	}
	slices.Sort(shaken)
	for _, n := range slices.Compact(shaken) {
		t.chooseRouter(int32(n))
	}
	for n := range t.origins {
		if now-t.origins[n].heardAt > 2*purgeAfter {
			t.origins[n] = originator{}
		}
	}
}

func (t *originTable) chooseRouter(number int32) {
	o := &t.origins[number]
	o.router = noRouter
	var best *rating
	for i := range t.links {
		if l := &t.links[i]; l.rated(number) {
			r := &l.ratings[number]
			r.catchUp(o.round)
			if average := r.average(); best == nil || average > o.tq || (average == o.tq && r.ranked < best.ranked) {
				best, o.router, o.tq = r, int32(i), average
			}
		}
	}
}

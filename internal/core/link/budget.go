package link

import (
	"cmp"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	// A station sends about budgetFrames small datagrams in each queueing delay. So
	// the frames that wait for a shared medium are bounded by the stations on it,
	// whatever those have to say.
	budgetFrames = 4
	// frameOverhead is what a frame costs besides its bytes: channel access, preamble
	// and acknowledgement take as long as 550 bytes at 24 Mbit/s.
	frameOverhead = 550
	// noise is the queueing delay that an idle host shows too.
	noise = time.Millisecond
	// Each station of a crowd is first taken to add the time of budgetFrames frames to the
	// delay. A frame takes no more than the shortest gap between two, within these bounds.
	quickestFrame, slowestFrame = 250 * time.Microsecond, 20 * time.Millisecond
	// A request that goes unanswered while busyFrames others are heard has met a queue.
	busyFrames = 4
	// A repeat leaves floorRoundTrips idle round trips for each station heard beyond two, up to
	// floorStations. On air faster than about 6 Mbit/s, that is under retryGap.
	floorRoundTrips, floorStations, highestFloor = 2, 16, 500 * time.Millisecond
	// Pacing by that floor is halved for each calmSamples round trips in a row that met no queue,
	// until there is a rest of delayHalfLife.
	calmSamples = 8
	// Without new samples, the delay halves in each delayHalfLife, or a long one more slowly.
	delayHalfLife = time.Second
)

// budget paces the control datagrams of one interface by the queueing delay that its
// round trips show. That needs no driver statistics, and covers a busy processor as
// well as busy air. With no delay, nothing waits.
type budget struct {
	index          int           // of the interface
	smoothed, last time.Duration // queueing delay, and its last sample
	sampledAt      time.Duration
	// quickest and usual are round trips with no queue, for paths that know none of their own.
	quickest, usual time.Duration
	freeAt          time.Duration
	guessed         bool // the delay rests on missing answers

	answeredAt       time.Duration // of the last true sample
	calm             int           // samples in a row that showed no queue
	stations         int           // that are heard
	heard            int           // control datagrams
	heardAt, spacing time.Duration // of the last, and the shortest gap between two
}

// request notes when something was sent that asks for an answer.
type request struct {
	at    time.Duration
	heard int
}

func (b *budget) request(now time.Duration) request { return request{now, b.heard} }

func (b *budget) hear(now time.Duration) {
	if b.heard++; b.heard > 1 {
		b.spacing = pace.Earlier(b.spacing, max(now-b.heardAt, 1))
	}
	b.heardAt = now
}

// unanswered takes a request on a new path that is about to be repeated. If nothing at all has
// been answered since, though others are on the air, the cause may be a queue too long to
// give any sample. An adjacency is probed to find out. With none, every timeout doubles.
func (m *Manager) unanswered(p *endpoint, r request) {
	b, now := p.budget, m.now
	if r.at == 0 || b.answeredAt >= r.at || b.heard-r.heard < busyFrames {
		return
	}
	for _, n := range m.links {
		if n != nil && n.active != nil && n.active.budget == b && n.active.misses == 0 {
			n.active.suspect(now)
			m.poke(n)
			return
		}
	}
	b.smoothed, b.sampledAt, b.guessed = max(b.delay(now), min(now-r.at, maxTimeout)/2), now, true
}

// observe takes a round trip on a path where it takes base with no queue, if that is known.
func (b *budget) observe(now, rtt, base time.Duration) {
	if base != 0 {
		b.quickest, b.usual = pace.Earlier(b.quickest, base), cmp.Or(b.usual, base)
		b.usual += (base - b.usual) / 4
	}
	calm := b.calmFor(now)
	b.answeredAt, b.quickest, b.usual = now, min(b.quickest, rtt), min(b.usual, rtt)
	// One late answer says little of the medium. Two in a row show a queue.
	sample := max(rtt-cmp.Or(base, b.quickest)-noise, 0)
	if b.calm = min(calm+1, 62*calmSamples); sample > 0 {
		b.calm = 0
	}
	delay := b.delay(now)
	if b.guessed {
		delay, b.guessed = min(delay, 2*sample), false
	}
	b.smoothed, b.last, b.sampledAt = delay+(min(sample, b.last)-delay)/4, sample, now
}

// expectCrowd stands in for samples while there are none: stations that are all new to
// us have probably just started, and each has a frame or two to send.
func (b *budget) expectCrowd(now time.Duration, stations int) {
	if b.answeredAt == 0 {
		frame := min(max(b.spacing, quickestFrame), slowestFrame)
		b.smoothed, b.sampledAt = max(b.smoothed, time.Duration(stations)*budgetFrames*frame), now
	}
}

// delay is how long a datagram and its answer now wait in queues.
func (b *budget) delay(now time.Duration) time.Duration {
	return b.smoothed >> min((now-b.sampledAt)/min(max(delayHalfLife, 4*b.smoothed), 8*delayHalfLife), 62)
}

// timeout is how long an answer may take on a path whose round trip with no queue is
// base, or is not known.
func (b *budget) timeout(now, base time.Duration) time.Duration {
	if base == 0 {
		base = b.usual
	}
	return min(max(base+base/2+4*b.delay(now), b.retryFloor()), maxTimeout)
}

// retryFloor is the least time before anything is repeated. After a rest the delay is 0, and on
// slow air a few stations that repeat their probes would fill it before any answer showed that.
func (b *budget) retryFloor() time.Duration {
	return min(time.Duration(min(max(b.stations-2, 0), floorStations))*floorRoundTrips*b.usual, highestFloor)
}

func (b *budget) calmFor(now time.Duration) int {
	if now-b.answeredAt > delayHalfLife {
		return 0
	}
	return b.calm
}

func (b *budget) free(now time.Duration) bool { return b.freeAt <= now }

// spend counts a datagram, and reports whether there was room for it. Answers are never
// held back. They use room up, but do not put off what already waits.
func (b *budget) spend(now time.Duration, size int) bool {
	if !b.free(now) {
		return false
	}
	// Where the floor matters, a burst from every station is paced from its first datagram.
	delay := max(b.delay(now), (b.retryFloor()-retryGap)/2>>(b.calmFor(now)/calmSamples))
	b.freeAt = max(b.freeAt, now-delay) + delay*time.Duration(size+frameOverhead)/(budgetFrames*(frameOverhead+100))
	return true
}

// budgetFor returns the budget of an interface. A peer has one of its own, since it
// shares no medium with the others.
func (m *Manager) budgetFor(index int) *budget {
	if index == 0 {
		return &budget{}
	}
	b := m.findBudget(index)
	if b == nil {
		b = &budget{index: index}
		m.budgets = append(m.budgets, b)
	}
	return b
}

func (m *Manager) findBudget(index int) *budget {
	for _, b := range m.budgets {
		if b.index == index {
			return b
		}
	}
	return nil
}

// Delay returns the queueing delay of the busiest interface. The modules above slow
// down by it.
func (m *Manager) Delay(now time.Duration) (delay time.Duration) {
	for _, i := range m.interfaces {
		delay = max(delay, m.budgetFor(i.Index).delay(now))
	}
	return delay
}

// RoundTrip returns what one hop there and back usually takes on the slowest interface.
func (m *Manager) RoundTrip(now time.Duration) (rtt time.Duration) {
	for _, i := range m.interfaces {
		b := m.budgetFor(i.Index)
		rtt = max(rtt, b.usual+b.delay(now))
	}
	return rtt
}

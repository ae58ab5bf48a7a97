package link

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/stream"
	"github.com/shar-mesh/shar/pathfind"
)

const (
	// A path that carries data is probed once in probeEvery, or if it is slow or busy once
	// in probeRoundTrips, up to probeLimit.
	probeEvery, probeLimit = 80 * time.Millisecond, time.Second
	probeRoundTrips        = 8
	// An unanswered probe is repeated after retryGap, or later on a slow path. With
	// no data at stake there is time to be patient.
	retryGap = 22 * time.Millisecond
	patience = 4
	// The number of unanswered probes that makes a path silent follows its loss,
	// so that chance alone does it about once in a million.
	fewestMisses, mostMisses = 6, 250
	falseSuspicion           = 1e-6

	// A silent path is probed at least once in lastSilentGap.
	lastSilentGap = 250 * time.Millisecond

	// A path is tested with a burst of probes before it counts: a few if none is
	// lost, or else enough to measure the loss.
	testGap       = 8 * time.Millisecond
	cleanProbes   = 4
	lossyProbes   = 48
	recheckProbes = 12
	fewestAnswer  = 4
	// One answer that was held up, as by the kernel's neighbour discovery, must not
	// draw the whole trial out.
	trialTimeout = 250 * time.Millisecond
	testMisses   = 32

	// A suspect path is probed ever more slowly, and after that on each hello.
	firstSuspicionGap, lastSuspicionGap = 25 * time.Millisecond, time.Second
	suspicionTries                      = 16

	// An idle path that was lossy is measured again at growing intervals.
	firstRecheck, lastRecheck = 30 * time.Second, 16 * time.Minute
)

type endpointState uint8

const (
	down    endpointState = iota // heard, but not known to work both ways
	onTrial                      // being measured before it is used
	up
)

// endpoint is the far end of one path to a neighbour: an interface and an address.
type endpoint struct {
	addr     Addr
	wireless bool
	farRadio bool // the other end is wireless
	budget   *budget
	lane     *stream.Lane // guarded by the lock of the link's stream
	state    endpointState
	silent   bool // it is up, but has missed too many probes
	wasUp    bool

	// The other end says whether it is in a crowd, and then lists its adjacencies.
	crowded     bool
	adjacencies []mark

	helloSeq, hellos uint64
	seqUntil         time.Duration
	helloBy          time.Duration // when the next hello is overdue

	probeAt, gap time.Duration
	probedAt     time.Duration // when the first unanswered probe was sent
	last         request
	probeSeq     uint32
	probesHeard  uint32
	misses       int  // probes since the last answer
	tries        int  // probes left while down
	asked        bool // probing until one answer comes
	urgent       bool
	answered     bool // since the stream was last told
	expected     bool // there is other evidence that it has failed
	outageAt     time.Duration
	measuring    bool // tested again while it stays up

	rtt  rttMeter
	loss lossMeter
	size pmtuProber

	cost             pathfind.Cost
	costedLoss       lossMeter // the measure that the cost rests on
	costAt, costedAt time.Duration
	radio            Radio
	recheckAt        time.Duration
	recheck          time.Duration
}

func newEndpoint(now time.Duration, addr Addr, iface Interface, b *budget) *endpoint {
	return &endpoint{addr: addr, budget: b, lane: &stream.Lane{Interface: addr.Interface}, wireless: iface.Wireless, helloBy: now + slowHello + helloGrace, size: newPMTUProber(iface.MTU)}
}

// heard reports whether the path's hellos are on time.
func (p *endpoint) heard(now time.Duration) bool { return p.hellos > 0 && now < p.helloBy }

// timeout is how long an answer may take, by the path's round trips and the medium's.
func (p *endpoint) timeout(now time.Duration) time.Duration {
	return max(p.rtt.timeout(now), p.budget.timeout(now, p.rtt.base))
}

func (p *endpoint) onHello(now, next time.Duration, adjacent bool) {
	p.hellos++
	p.helloBy = now + next + helloGrace + p.budget.timeout(now, p.rtt.base)
	switch {
	case p.state == down && adjacent, p.silent:
		p.suspect(now)
	case p.state == up && pace.Due(p.recheckAt, now) && p.probeAt == 0:
		p.recheck = min(3*p.recheck, lastRecheck)
		p.recheckAt = now + p.recheck
		p.loss, p.measuring, p.probeAt = lossMeter{}, true, now
	}
}

func (p *endpoint) test(now time.Duration) {
	p.state, p.silent, p.loss, p.misses, p.probeAt = onTrial, false, lossMeter{}, 0, now
}

// suspect probes the path now, and until it answers.
func (p *endpoint) suspect(now time.Duration) {
	switch {
	case p.state == down:
		p.tries, p.gap, p.probeAt = max(p.tries, 3), firstSuspicionGap, now
	case p.silent:
		p.probeAt = min(p.probeAt, max(now, p.last.at+p.timeout(now)))
	case p.state == up && !p.asked:
		p.asked = true
		if p.misses == 0 {
			p.probeAt = now
		}
	}
}

// confirm is suspect for a path that other evidence speaks against, so that silence is
// enough to give it up.
func (p *endpoint) confirm(now time.Duration) {
	p.expected = p.state == up
	p.suspect(now)
}

func (p *endpoint) confirmUrgently(now time.Duration) {
	p.urgent = true
	p.confirm(now)
}

// overdue probes a path whose data has not been acknowledged in time. That counts as a miss.
func (p *endpoint) overdue(now time.Duration) {
	if p.state == up && p.misses == 0 {
		p.urgent, p.asked, p.misses, p.probedAt, p.probeAt = true, true, 1, now, now
	}
}

// fail makes the path suspect.
func (p *endpoint) fail(now time.Duration) {
	p.tries = 0
	if p.state == up {
		p.tries = suspicionTries
	} else if p.wasUp {
		p.tries = suspicionTries / 2
	}
	p.state, p.silent, p.asked, p.urgent, p.expected, p.measuring = down, false, false, false, false, false
	p.gap, p.probeAt = firstSuspicionGap, now
}

// unlink forgets all that was learned under a link's keys.
func (p *endpoint) unlink() {
	*p = endpoint{
		addr: p.addr, wireless: p.wireless, helloSeq: p.helloSeq, seqUntil: p.seqUntil, hellos: p.hellos, helloBy: p.helloBy,
		crowded: p.crowded, adjacencies: p.adjacencies, budget: p.budget, lane: &stream.Lane{Interface: p.addr.Interface}, rtt: p.rtt, size: p.size,
	}
	p.size.tried = false
}

// forgettable reports whether nothing more is expected of the path. One that is
// only heard may miss a hello and stay listed.
func (p *endpoint) forgettable(now time.Duration, linked bool) bool {
	return p.state == down && (p.tries == 0 || !linked) && now >= p.helloBy+slowHello
}

func (p *endpoint) deadline(now time.Duration, linked, adjacent bool) time.Duration {
	switch {
	case p.state == up && !adjacent:
		return pace.Earlier(p.probeAt, p.helloBy+slowHello)
	case p.state == down && (p.tries == 0 || !linked):
		return p.helloBy + slowHello
	case p.state == up && p.helloBy > now:
		return pace.Earlier(p.probeAt, p.helloBy)
	}
	return p.probeAt
}

// missLimit is how many probes in a row the path may lose.
func (p *endpoint) missLimit() int {
	// The measure may flatter the path, or have just been started afresh.
	delivery := min(p.loss.roundTrip(), p.costedLoss.roundTrip())
	if delivery >= 1 {
		return fewestMisses
	}
	lost := 1 - delivery*(0.5+delivery/2)
	return int(min(max(math.Ceil(math.Log(falseSuspicion)/math.Log(min(lost, 0.99))), fewestMisses), mostMisses))
}

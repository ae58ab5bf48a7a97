package link

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/internal/pace"
	"github.com/shar-mesh/shar/pathfind"
)

const (
	// A path that carries data is probed this often, at most.
	probeEvery = 80 * time.Millisecond
	// An unanswered probe is repeated after retryGap, or later on a slow path. With
	// no data at stake there is time to be patient.
	retryGap = 22 * time.Millisecond
	patience = 4
	// The number of unanswered probes that puts a path in doubt follows its loss,
	// so that chance alone does it about once in a million.
	fewestMisses, mostMisses = 6, 250
	falseDoubt               = 1e-6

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

	// A path in doubt is probed ever more slowly, and after that on each hello.
	firstDoubtGap, lastDoubtGap = 25 * time.Millisecond, time.Second
	doubtTries                  = 16

	// An idle path that was lossy is measured again at growing intervals.
	firstRecheck, lastRecheck = 30 * time.Second, 16 * time.Minute
)

type pathState uint8

const (
	down    pathState = iota // heard, but not known to work both ways
	onTrial                  // being measured before it is used
	up
)

// path is one way to a neighbour: an interface and an address.
type path struct {
	addr     Addr
	wireless bool
	farRadio bool // the other end is wireless
	state    pathState
	wasUp    bool

	helloSeq, hellos uint64
	helloBy          time.Duration // when the next hello is overdue

	probeAt, gap time.Duration
	probedAt     time.Duration
	probeSeq     uint32
	probesHeard  uint32
	misses       int  // probes since the last answer
	tries        int  // probes left while down
	asked        bool // probing until one answer comes
	urgent       bool
	measuring    bool // tested again while it stays up

	rtt  rttMeter
	loss lossMeter
	size sizeMeter

	cost      pathfind.Cost
	priced    lossMeter // the measure that the cost rests on
	costAt    time.Duration
	radio     Radio
	recheckAt time.Duration
	recheck   time.Duration
}

func newPath(now time.Duration, addr Addr, iface Interface) *path {
	return &path{addr: addr, wireless: iface.Wireless, helloBy: now + slowHello + helloGrace, size: newSizeMeter(iface.MTU)}
}

func (p *path) onHello(now, next time.Duration) {
	p.hellos++
	p.helloBy = now + next + helloGrace
	switch {
	case p.state == down:
		p.tries, p.gap, p.probeAt = max(p.tries, 3), firstDoubtGap, now
	case p.state == up && pace.Due(p.recheckAt, now) && p.probeAt == 0:
		p.recheck = min(3*p.recheck, lastRecheck)
		p.recheckAt = now + p.recheck
		p.loss, p.measuring, p.probeAt = lossMeter{}, true, now
	}
}

func (p *path) test(now time.Duration) {
	p.state, p.loss, p.misses, p.probeAt = onTrial, lossMeter{}, 0, now
}

// suspect probes the path now, and until it answers.
func (p *path) suspect(now time.Duration) {
	switch {
	case p.state == down:
		p.tries, p.gap, p.probeAt = max(p.tries, 3), firstDoubtGap, now
	case p.state == up && !p.asked:
		p.asked = true
		if p.misses == 0 {
			p.probeAt = now
		}
	}
}

func (p *path) suspectUrgently(now time.Duration) {
	p.urgent = true
	p.suspect(now)
}

// fail puts the path in doubt.
func (p *path) fail(now time.Duration) {
	p.tries = 0
	if p.state == up {
		p.tries = doubtTries
	} else if p.wasUp {
		p.tries = doubtTries / 2
	}
	p.state, p.asked, p.urgent, p.measuring = down, false, false, false
	p.gap, p.probeAt = firstDoubtGap, now
}

// unlink forgets all that was learned under a link's keys.
func (p *path) unlink() {
	*p = path{
		addr: p.addr, wireless: p.wireless, helloSeq: p.helloSeq, hellos: p.hellos, helloBy: p.helloBy,
		rtt: p.rtt, size: p.size,
	}
}

// forgettable reports whether nothing more is expected of the path. One that is
// only heard may miss a hello and stay listed.
func (p *path) forgettable(now time.Duration, linked bool) bool {
	return p.state == down && (p.tries == 0 || !linked) && now >= p.helloBy+slowHello
}

func (p *path) deadline(now time.Duration, linked bool) time.Duration {
	switch {
	case p.state == down && (p.tries == 0 || !linked):
		return p.helloBy + slowHello
	case p.state == up && p.helloBy > now:
		return pace.Earlier(p.probeAt, p.helloBy)
	}
	return p.probeAt
}

// missLimit is how many probes in a row the path may lose.
func (p *path) missLimit() int {
	// The measure may flatter the path, or have just been started afresh.
	delivery := min(p.loss.roundTrip(), p.priced.roundTrip())
	if delivery >= 1 {
		return fewestMisses
	}
	lost := 1 - delivery*(0.5+delivery/2)
	return int(min(max(math.Ceil(math.Log(falseDoubt)/math.Log(min(lost, 0.99))), fewestMisses), mostMisses))
}

// watch sends the probe that is due on a path, or gives the path up.
func (m *Manager) watch(n *neighbor, p *path, busy bool) {
	now := m.now
	if p.state == up && now >= p.helloBy {
		p.suspect(now)
	}
	if busy && p.state == up && p.probeAt == 0 {
		p.probeAt = now
	}
	if !pace.Due(p.probeAt, now) {
		return
	}
	if (p.state == up && p.misses >= p.missLimit()) || (p.state == onTrial && p.misses >= max(testMisses, p.missLimit())) {
		p.fail(now)
	}
	wait := p.rtt.timeout(now)
	switch {
	case p.state == down && p.tries == 0:
		p.probeAt = 0
		return
	case p.state == down:
		p.tries--
		p.probeAt, p.gap = now+p.gap, min(2*p.gap, lastDoubtGap)
	case p.state == onTrial || (p.measuring && p.misses == 0):
		// Each answer brings the next probe forward. Without one, haste would only
		// crowd air that may be crowded already, and read that as loss.
		p.probeAt = now + min(max(wait, retryGap), trialTimeout)
	case !busy && !p.asked && !p.measuring && p.misses == 0:
		p.probeAt = 0
		n.carrier.kept.release()
		return
	default:
		if p.misses > 0 {
			wait /= 2
		}
		wait = max(wait, retryGap)
		if !busy && !p.urgent {
			wait *= patience
		}
		p.probeAt = now + wait
	}
	if p.misses == 0 {
		p.probedAt = now
	}
	p.misses++
	p.probeSeq++
	if p == n.active {
		n.carrier.kept.mark(p.probeSeq)
	}
	// The other end may still hear us, and must learn that we do not hear it.
	m.sendProbe(n, p, p.state == down || (p.state == up && p.misses > p.missLimit()/2))
	if busy && p.state == up {
		m.checkSize(n, p)
	}
}

// onEcho takes the answer to a probe.
func (m *Manager) onEcho(n *neighbor, p *path, seq, heard uint32, rtt time.Duration) {
	now := m.now
	if int32(p.probeSeq-seq) < 0 {
		return
	}
	p.rtt.add(now, rtt)
	if n.link != notOpen {
		n.closeAt = min(now+closeAfter, n.downSince+longestDoubt)
	}
	if p.state == down {
		p.test(now + testGap)
	}
	if !p.loss.started && p.state == onTrial {
		m.probeSizes(n, p, false)
	}
	p.loss.add(seq, heard)
	p.misses, p.asked, p.urgent = 0, false, false
	if p.helloBy <= now {
		p.helloBy = now + slowHello + slowHello/16 + helloGrace
	}
	if p == n.active {
		n.carrier.kept.confirm(seq)
	}
	// A few answers prove a new path clean, but not one that has been lossy.
	measured := p.loss.has(lossyProbes) || (p.loss.clean() && p.recheckAt == 0)
	if p.measuring && !p.loss.clean() {
		// A recheck looks for a clear change, and stops early if it sees none.
		measured = p.loss.has(lossWindow) || (p.loss.probes >= recheckProbes && !p.loss.differs(&p.priced))
	}
	switch {
	case p.state == onTrial && measured:
		p.state, p.wasUp = up, true
	case p.state == onTrial || (p.measuring && !measured):
		p.probeAt = pace.Earlier(p.probeAt, now+testGap)
		return
	}
	p.measuring = false
	p.probeAt = max(p.probedAt+probeEvery, now+testGap)
	m.price(p)
}

package link

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/pathfind"
)

// Costs are in units of CostUnit of airtime, so that all media share a scale.
const (
	CostUnit = 10 * time.Microsecond
	// CableCost is the cost of a clean hop over a cable, which beats any radio.
	CableCost = 10
	peerCost  = 20
	// radioCost stands in when the driver gives no statistics: 802.11a at 24 Mbit/s.
	radioCost = 53

	// dwell is the least time between two changes of a cost, unless it doubles.
	dwell = time.Minute
	// lossWindow is about how many probes the loss is averaged over.
	lossWindow = 128
	// noLoss is the round-trip delivery above which a path counts as clean.
	noLoss = 0.92
)

// clearStep reports whether two costs differ by enough to matter.
func clearStep(a, b pathfind.Cost) bool { return 4*max(a, b) >= 5*min(a, b) }

// updateCost sets a path's cost: what one frame costs on its medium, times the
// transmissions that a frame and its answer are expected to need.
func (m *Manager) updateCost(p *endpoint) {
	// For a while after an outage, the driver's averages tell of that and not of the path.
	if p.outageAt == 0 || m.now-p.outageAt > dwell/2 || p.cost == 0 {
		p.radio = m.Network.Radio(p.addr)
	}
	p.costedAt = m.now
	base := float64(CableCost)
	switch {
	case p.radio.Airtime > 0:
		base = float64(p.radio.Airtime) / float64(CostUnit)
	case p.wireless:
		base = radioCost
	case p.addr.Interface == 0:
		base = peerCost
	}
	// The loss that the cost rests on moves only on clear evidence. It comes all the
	// way back when the loss ends.
	loss := p.costedLoss
	healed := p.costedLoss.lossy() && p.loss.clean() && p.loss.has(lossyProbes)
	if p.cost == 0 || healed || p.loss.differs(&p.costedLoss) {
		loss = p.loss
	}
	if loss.lossy() {
		base /= loss.roundTrip()
	}
	cost := pathfind.Cost(min(max(math.Round(base), 1), float64(pathfind.MaxCost)))
	rested := p.costAt == 0 || m.now-p.costAt >= dwell
	switch {
	case p.cost == 0:
		p.cost, p.costedLoss = cost, loss
	case cost >= 2*p.cost || (rested && (healed || clearStep(cost, p.cost))):
		p.cost, p.costedLoss, p.costAt = cost, loss, m.now
	}
	switch {
	case !p.costedLoss.lossy():
		p.recheckAt = 0
	case p.recheckAt == 0:
		p.recheck, p.recheckAt = firstRecheck, m.now+firstRecheck
	case healed:
		p.recheckAt = min(p.recheckAt, p.costAt+dwell)
	}
}

// lossMeter measures loss in each direction. Each answer to a probe says how
// many probes have arrived.
type lossMeter struct {
	started                 bool
	seq, heard              uint32
	probes                  int
	sent, arrived, answered float64
}

func (l *lossMeter) add(seq, heard uint32) {
	sent := int32(seq - l.seq)
	switch {
	case !l.started:
	case sent <= 0:
		// An answer that was overtaken had been counted as lost.
		l.answered = min(l.answered+1, l.sent)
		l.arrived = max(l.arrived, l.answered)
		return
	default:
		l.probes = min(l.probes+int(min(sent, lossWindow)), lossWindow)
		keep := math.Pow(1-1.0/lossWindow, float64(sent))
		l.sent = l.sent*keep + float64(sent)
		l.arrived = min(l.arrived*keep+float64(max(int32(heard-l.heard), 1)), l.sent)
		l.answered = l.answered*keep + 1
	}
	l.started, l.seq, l.heard = true, seq, heard
}

func ratio(part, whole float64) float64 {
	if whole == 0 {
		return 1
	}
	return min(part/whole, 1)
}

func (l *lossMeter) roundTrip() float64 { return ratio(l.answered, l.sent) }

func (l *lossMeter) clean() bool { return l.probes >= cleanProbes && l.roundTrip() > 0.995 }

func (l *lossMeter) lossy() bool { return l.roundTrip() < noLoss }

// differs reports whether two measures are further apart than chance explains:
// by three and a half standard deviations of their difference.
func (l *lossMeter) differs(other *lossMeter) bool {
	if l.sent == 0 {
		return false
	}
	// A path that came up on a few clean probes is taken to have been clean.
	known, spread := other.roundTrip(), 1/l.sent
	if other.lossy() {
		spread += 1 / max(other.sent, lossyProbes) // an early estimate counts as lossyProbes samples, so that its wide error does not block a correction
	}
	mean := min((l.roundTrip()+known)/2, noLoss)
	return math.Abs(l.roundTrip()-known) > 3.5*math.Sqrt(mean*(1-mean)*spread)
}

// has reports whether the measure rests on that many probes, and some answers.
func (l *lossMeter) has(probes int) bool { return l.probes >= probes && l.answered > fewestAnswer-1 }

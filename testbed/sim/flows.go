package sim

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// The measures in this file are taken with packets alone, so they suit any protocol.
const (
	repairSamples = 5
	repairWithin  = 40 * time.Second

	walkSpeed = 1.4
	walkFor   = time.Minute
	walkFlows = 10
)

func (r *run) measureFlows() {
	r.phase = "repair"
	var gaps []time.Duration
	for _, p := range r.World.Pairs(4 * repairSamples) {
		if len(gaps) < repairSamples && !r.Interrupted() {
			if gap, ok := r.repair(p[0], p[1]); ok {
				gaps = append(gaps, gap)
			}
		}
	}
	if slices.Sort(gaps); len(gaps) > 0 && !r.Interrupted() {
		seconds := gaps[len(gaps)/2].Seconds()
		r.report.RepairS = &seconds
	}
	if !r.Graph.Positioned {
		return
	}
	r.phase = "walking"
	var flows []*world.Flow
	for _, p := range r.World.Pairs(walkFlows) {
		flows = append(flows, r.Send(p[0], r.ID(p[1]), 100*time.Millisecond))
	}
	r.Run(3 * time.Second)
	since := r.Engine.Now()
	r.Walk(walkSpeed)
	r.Run(walkFor)
	r.Walk(0)
	if r.StopFlows(); !r.Interrupted() {
		delivery := world.Sum(flows, since).Delivery()
		r.report.WalkingDelivery = &delivery
	}
}

// repair cuts a link under a flow of 50 packets a second, and returns the gap. It
// reports false if the flow uses no link that has a way round.
func (r *run) repair(from, to int) (time.Duration, bool) {
	defer r.StopFlows()
	flow := r.Send(from, r.ID(to), 20*time.Millisecond)
	r.Run(2 * time.Second)
	r.EditAll(func(_ int, e *engine.Edge) { e.Data = 0 })
	// The cut must not be in step with any protocol's timers.
	r.Run(time.Second/2 + time.Duration(r.Rand.Int64N(int64(2*time.Second))))
	var used [][2]int
	r.EditAll(func(a int, e *engine.Edge) {
		if e.Data >= 20 {
			used = append(used, [2]int{a, e.To})
		}
	})
	for _, k := range r.Rand.Perm(len(used)) {
		a, b := used[k][0], used[k][1]
		if r.SetCut(a, b, true); !r.Connected(from, to) {
			r.SetCut(a, b, false)
			continue
		}
		cutAt, first := r.Engine.Now(), len(flow.Packets)
		back := func(p world.Packet) bool { return p.ArrivedAt != 0 && p.SentAt > cutAt+time.Second/2 }
		for r.Engine.Now() < cutAt+repairWithin && !slices.ContainsFunc(flow.Packets[first:], back) && !r.Interrupted() {
			r.Run(time.Second)
		}
		gap := world.Sum([]*world.Flow{flow}, cutAt).Gap
		r.SetCut(a, b, false)
		return gap, true
	}
	return 0, false
}

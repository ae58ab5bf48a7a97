package main

import (
	"context"
	"math"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/rival"
	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

// Wang and Cai's experiment. They give the first four and the duration; the rest are chosen here,
// and docs/comparison.md says why.
const (
	theirNodes, theirFlows, theirPacket, theirAttempts = 32, 10, 512, 10

	theirDuration = 100 * time.Second
	seeds         = 30
	warmUp        = 12 * time.Second
	// A link loses nothing up to half the range, and then more, up to this at its edge.
	edgeLoss = 0.8
)

var theirRadio = engine.Radio{Mbps: 2, BroadcastMbps: 1, Overhead: 699 * time.Microsecond, Attempts: theirAttempts}

// trial returns the packets delivered, and the sum of their delays in seconds.
func trial(cfg rival.HWMPConfig, seed uint64, kbits float64) (packets, delay float64) {
	g, err := topology.Load(geo(theirNodes), seed)
	check(err)
	for i, l := range g.Links {
		a, b := g.Nodes[l.A], g.Nodes[l.B]
		loss := edgeLoss * math.Pow(max(2*math.Hypot(a.X-b.X, a.Y-b.Y)/topology.Range-1, 0), 2)
		g.Links[i].LossAB, g.Links[i].LossBA = loss, loss
	}
	w := world.New(context.Background(), world.Config{
		Graph: g, Seed: seed, Protocol: rival.HWMP(cfg), Periodic: true, Radio: &theirRadio, PacketSize: theirPacket,
	})
	w.StartAll()
	w.Run(warmUp)
	var flows []*world.Flow
	for _, p := range w.Pairs(theirFlows) {
		flows = append(flows, w.Send(p[0], w.ID(p[1]), time.Duration(8*theirPacket/kbits*float64(time.Millisecond))))
	}
	w.Run(theirDuration)
	w.StopFlows()
	for _, f := range flows {
		for _, p := range f.Packets {
			if p.ArrivedAt != 0 {
				packets, delay = packets+1, delay+(p.ArrivedAt-p.SentAt).Seconds()
			}
		}
	}
	return packets, delay
}

func wangAndCai() [][]string { return cached("Wang and Cai's experiment", theirTable) }

func theirTable() [][]string {
	rows := [][]string{cells("Forwarding|Rate of a flow|HWMP, kbit/s a flow|M-HWMP|Gain (± standard error)|HWMP delay|M-HWMP delay")}
	for _, forwarding := range []string{"by the roots only", "hybrid"} {
		for _, rates := range []struct {
			name  string
			kbits []float64
		}{{"64 kbit/s", []float64{64}}, {"10 to 120 kbit/s", []float64{10, 32, 54, 76, 98, 120}}} {
			var packets, delay [2]float64
			var squares float64 // of each seed's difference
			for seed := range uint64(seeds) {
				before := packets[1] - packets[0]
				for _, kbits := range rates.kbits {
					for i := range 2 {
						n, d := trial(rival.HWMPConfig{MultiRoot: i == 1, Attempts: theirAttempts, TreeOnly: forwarding != "hybrid"}, seed+1, kbits)
						packets[i], delay[i] = packets[i]+n, delay[i]+d
					}
				}
				difference := packets[1] - packets[0] - before
				squares += difference * difference
			}
			perFlow := 8 * theirPacket / 1000.0 / theirDuration.Seconds() / theirFlows / seeds / float64(len(rates.kbits))
			gain := packets[1] - packets[0]
			spread := math.Sqrt((squares - gain*gain/seeds) * seeds / (seeds - 1))
			rows = append(rows, cells("%s|%s|%.1f|%.1f|%+.1f%% ± %.1f|%.2f s|%.2f s", forwarding, rates.name, packets[0]*perFlow,
				packets[1]*perFlow, 100*gain/packets[0], 100*spread/packets[0], delay[0]/packets[0], delay[1]/packets[1]))
		}
	}
	return rows
}

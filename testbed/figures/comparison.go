package main

import (
	"fmt"

	"github.com/shar-mesh/shar/testbed/sim"
)

// gaveOut is the delivery below which a protocol is not tried on a larger mesh.
const gaveOut = 0.9

func rivalCells(r *sim.Report) []string {
	converged := fmt.Sprintf("%.1f s", r.ConvergedS)
	if !r.Converged {
		converged = "never"
	}
	return cells("%s|%s|%.3g|%.0f|%.0f|%.2f|%.0f ms", r.Protocol, converged, r.Delivery, r.RoutesMean,
		r.IdleBytesPerNodeS, r.StretchMean, 1000*r.FirstPacketS)
}

const rivalHeads = "Protocol|Converged|Delivery|Routes|Idle B/s|Stretch|First packet"

func rivalsBySize() [][]string {
	sizes := []int{25, 50, 100, 200}
	routes, idle := &panel{title: "Routes per node", log: true}, &panel{title: "Idle traffic (B/s per node)", log: true}
	stretch, first := &panel{title: "Mean stretch"}, &panel{title: "Time to first packet (ms)", log: true}
	repair, walking := &panel{title: "Gap after a cut (s)", log: true}, &panel{title: "Delivery while walking"}
	rows := [][]string{cells("Nodes|%s|Gap after a cut|Walking", rivalHeads)}
	out := map[string]bool{}
	for _, n := range sizes {
		for _, name := range sim.Protocols() {
			if out[name] {
				continue
			}
			r := simulate(sim.Options{Topology: geo(n), Protocol: name, Radio: true, Flows: true, Pairs: 300})
			out[name] = r.Delivery < gaveOut
			x, row := float64(n), append(cells("%d", n), rivalCells(r)...)
			routes.add(name, x, r.RoutesMean)
			idle.add(name, x, r.IdleBytesPerNodeS)
			first.add(name, x, 1000*r.FirstPacketS)
			stretch.add(name, x, max(r.StretchMean, 1))
			if row = append(row, "", ""); r.RepairS != nil && r.WalkingDelivery != nil {
				repair.add(name, x, *r.RepairS)
				walking.add(name, x, *r.WalkingDelivery)
				copy(row[len(row)-2:], cells("%.2f s|%.3f", *r.RepairS, *r.WalkingDelivery))
			}
			rows = append(rows, row)
		}
	}
	save("comparison", "Nodes", sizes, routes, idle, stretch, first, repair, walking)
	return rows
}

func rivalsOnMaps() [][]string {
	if *mapDir == "" {
		return nil
	}
	rows := [][]string{cells("Map|%s|Gap after a cut", rivalHeads)}
	for _, protocol := range sim.Protocols() {
		r := simulate(sim.Options{Topology: mapFile("Leipzig"), Protocol: protocol, Lossless: true, Flows: true, Pairs: 300})
		row := append(append([]string{"Leipzig"}, rivalCells(r)...), "")
		if r.RepairS != nil {
			row[len(row)-1] = fmt.Sprintf("%.2f s", *r.RepairS)
		}
		rows = append(rows, row)
	}
	return rows
}

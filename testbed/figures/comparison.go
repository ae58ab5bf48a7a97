package main

import (
	"fmt"
	"slices"

	"github.com/shar-mesh/shar/testbed/sim"
)

const (
	// gaveOut is the delivery below which a rival is not tried on a larger mesh.
	gaveOut = 0.9
	// largestFlows is the last size at which repair and walking are measured.
	largestFlows = 400
	rivalPairs   = 300
)

// largest is the last size that each rival is tried at, for the time that it takes.
var largest = map[string]int{"batman": 800, "hwmp": 3200, "m-hwmp": 3200, "hsr": 3200}

const rivalHeads = "Protocol|Converged|Delivery|Routes, mean (max)|Idle B/s|Stretch|First packet|Gap after a cut"

func rivalCells(r *sim.Report) []string {
	converged := fmt.Sprintf("%.1f s", r.ConvergedS)
	if !r.Converged {
		converged = "no"
	}
	return cells("%s|%s|%.3g|%.0f (%d)|%.0f|%.2f|%.0f ms|%s", r.Protocol, converged, r.Delivery, r.RoutesMean, r.RoutesMax,
		r.IdleBytesPerNodeS, r.StretchMean, 1000*r.FirstPacketS, ifMeasured("%.2f s", r.RepairS))
}

func ifMeasured(format string, v *float64) string {
	if v == nil {
		return ""
	}
	return fmt.Sprintf(format, *v)
}

// rivalsBySize doubles the mesh while any rival is left, with SHAR at every size.
func rivalsBySize() [][]string {
	delivery, converged := &panel{title: "Delivery", share: true}, &panel{title: "Time to converge (s)", log: true}
	routes, most := &panel{title: "Routes per node", log: true}, &panel{title: "Most routes on one node", log: true}
	idle, first := &panel{title: "Idle traffic (B/s per node)", log: true}, &panel{title: "Time to first packet (ms)", log: true}
	stretch, repair := &panel{title: "Mean stretch"}, &panel{title: "Gap after a cut (s)", log: true}
	walking := &panel{title: "Delivery while walking", share: true}
	rows := [][]string{cells("Nodes|%s|Walking", rivalHeads)}
	var sizes []int
	for n, left := 25, sim.Protocols(); len(left) > 1; n *= 2 {
		sizes = append(sizes, n)
		left = slices.DeleteFunc(left, func(name string) bool {
			r := simulate(sim.Options{Topology: geo(n), Protocol: name, Radio: true, Flows: n <= largestFlows, Pairs: rivalPairs})
			rows = append(rows, slices.Concat(cells("%d", n), rivalCells(r), []string{ifMeasured("%.3f", r.WalkingDelivery)}))
			x := float64(n)
			delivery.add(name, x, r.Delivery)
			routes.add(name, x, r.RoutesMean)
			most.add(name, x, float64(r.RoutesMax))
			idle.add(name, x, r.IdleBytesPerNodeS)
			first.add(name, x, 1000*r.FirstPacketS)
			stretch.add(name, x, max(r.StretchMean, 1))
			if r.Converged {
				converged.add(name, x, r.ConvergedS)
			}
			if r.RepairS != nil {
				repair.add(name, x, *r.RepairS)
			}
			if r.WalkingDelivery != nil {
				walking.add(name, x, *r.WalkingDelivery)
			}
			return name != "shar" && (r.Delivery < gaveOut || n >= largest[name])
		})
	}
	panels := []*panel{delivery, routes, most, idle, stretch, first, converged, repair, walking}
	for _, p := range panels[1:] {
		p.bare = true
	}
	save("comparison", "Nodes", sizes, panels...)
	return rows
}

func rivalsOnMaps() [][]string {
	if *mapDir == "" {
		return nil
	}
	rows := [][]string{cells("Map|Nodes|%s", rivalHeads)}
	for _, name := range []string{"Leipzig", "Altdorf", "Berlin", "Aachen"} {
		for _, protocol := range sim.Protocols() {
			r := simulate(sim.Options{Topology: mapFile(name), Protocol: protocol, Lossless: true, Flows: true, Pairs: rivalPairs})
			rows = append(rows, append(cells("%s|%d", name, r.Nodes), rivalCells(r)...))
		}
	}
	return rows
}

package daemon

import (
	"cmp"
	"context"
	"math"
	"net"
	"runtime"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/version"
	"github.com/shar-mesh/shar/pathfind"
)

// handler answers on the control socket.
type handler struct{ *Daemon }

func (h handler) Status(ctx context.Context) (status control.Status, err error) {
	err = h.node.Ask(ctx, func(now time.Duration) {
		s, cfg := h.node.Station(), h.cfg
		id, sizes, totals, neighbors := s.Self().ID, s.Sizes(), h.node.Totals(), 0
		for _, n := range s.Links.Neighbors(now) {
			if n.State == link.Up {
				neighbors++
			}
		}
		status = control.Status{
			ID: id, Name: s.NameOf(id), HID: slices.Clone(s.HID()), IPv4: cfg.Plan.IPv4(id), IPv6: cfg.Plan.IPv6(id),
			Mesh: cfg.Mesh, Fanout: cfg.Fanout, Rank: s.Rank(), Trust: s.Mode().String(),
			Version: version.String(), UptimeS: now.Seconds(), Underlay: cfg.Underlay(),
			Neighbors: neighbors, Routes: sizes.Routes, Fragments: sizes.Fragments, Records: sizes.Records, Sessions: sizes.Sessions,
			Goroutines: runtime.NumGoroutine(), Counters: counters(&totals), Warnings: h.warnings(now),
			Multicast: h.services.Load().multicastGroups(),
		}
	})
	return status, err
}

func counters(t *tally.Totals) control.Counters {
	c := control.Counters{
		ControlMessagesSent: t[tally.RoutingSent] + t[tally.LocationSent], ControlBytesSent: t[tally.ControlBytesSent],
		ControlMessagesReceived: t[tally.RoutingReceived] + t[tally.LocationReceived],
		HellosSent:              t[tally.HellosSent], HelloBytesSent: t[tally.HelloBytesSent], HellosHeard: t[tally.HellosHeard],
		LinksOpened: t[tally.LinksOpened], LinksClosed: t[tally.LinksClosed],
		PacketsSent: t[tally.PacketsSent], PacketsReceived: t[tally.PacketsReceived], PacketsForwarded: t[tally.PacketsForwarded],
		Drops: map[string]uint64{},
	}
	for counter := range tally.Count {
		if cause := counter.Cause(); cause != "" && t[counter] > 0 {
			c.Drops[cause] = t[counter]
		}
	}
	return c
}

func (h handler) Neighbors(ctx context.Context) ([]control.Neighbor, error) {
	var linked []link.Neighbor
	var refused []link.Refusal
	err := h.node.Ask(ctx, func(now time.Duration) {
		linked, refused = h.node.Station().Links.Neighbors(now), h.node.Station().Links.Refusals(now)
	})
	h.readRadios(linked)
	names := map[int]string{0: "peer"}
	interfaces, _ := net.Interfaces() // Without them, paths have no names.
	for _, in := range interfaces {
		names[in.Index] = in.Name
	}
	var list []control.Neighbor
	for _, n := range linked {
		list = append(list, describeNeighbor(n, names))
	}
	for _, r := range refused {
		path := control.Path{Interface: names[r.Addr.Interface], Address: r.Addr.To, State: control.StateRefused, HellosHeard: r.Hellos}
		list = append(list, control.Neighbor{ID: r.ID, State: control.StateRefused, Cause: string(r.Cause), Reason: r.Reason, Paths: []control.Path{path}})
	}
	slices.SortStableFunc(list, func(a, b control.Neighbor) int { return cmp.Compare(a.ID, b.ID) })
	return list, err
}

func describeNeighbor(n link.Neighbor, interfaces map[int]string) control.Neighbor {
	out := control.Neighbor{ID: n.Station.ID, Name: n.Name, State: control.State(n.State), Adjacent: n.Adjacent}
	out.QueueMs, out.Resends = milliseconds(n.Stream.Delay), n.Stream.Resends
	switch {
	case n.State == link.OneWay:
		out.Reason = "it is heard, but does not answer: it may be out of our range, or behind a firewall"
	case n.State == link.Suspect:
		out.Reason = "it has stopped answering"
	case n.Cost != pathfind.Gone:
		out.Cost = uint32(n.Cost)
	}
	for _, p := range n.Paths {
		out.Paths = append(out.Paths, control.Path{
			Interface: interfaces[p.Addr.Interface], Address: p.Addr.To, State: control.State(p.State), InUse: p.InUse,
			LossIn: p.LossIn, LossOut: p.LossOut, RTTMs: milliseconds(p.RTT),
			SignalDBm: p.Radio.SignalDBm, BitrateMbps: p.Radio.BitrateMbps, HellosHeard: p.Hellos,
			RateMbps: math.Round(p.Rate*8/1e3) / 1e3,
		})
	}
	return out
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (h handler) Routes(ctx context.Context) (routes []control.Route, err error) {
	err = h.node.Ask(ctx, func(time.Duration) {
		self := h.node.Station().Self().ID
		for _, r := range h.node.Station().Routes() {
			route := control.Route{
				Level: r.Cluster.Level, Cluster: r.Cluster.Head, Subcluster: r.Subcluster.ID,
				Representative: self, NextHop: self, Cost: uint64(r.Cost), Hops: len(r.Path), Path: ids(r.Path),
			}
			if len(r.Path) > 0 {
				route.NextHop, route.Representative = r.Path[0].ID, r.Path[len(r.Path)-1].ID
			}
			routes = append(routes, route)
		}
	})
	return routes, err
}

func (h handler) Clusters(ctx context.Context) (clusters []control.Cluster, err error) {
	err = h.node.Ask(ctx, func(time.Duration) {
		place := h.node.Station().Place()
		for _, c := range place.Members {
			clusters = append(clusters, control.Cluster{
				Level: c.Level, Head: c.Head, Primary: place.HID.Cluster(c.Level) == c, Subclusters: ids(h.node.Station().Subclusters(c)),
			})
		}
	})
	return clusters, err
}

func ids(stations []shar.Station) []shar.ID {
	list := make([]shar.ID, len(stations))
	for i, s := range stations {
		list[i] = s.ID
	}
	return list
}
